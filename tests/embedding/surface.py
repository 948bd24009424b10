"""Lists what programs may rely on, one fact a line, for whichever streamcpd is on PYTHONPATH.

released-surface.txt is what it printed for the first release: once in the project's environment, once in Flink's.
"""

import dataclasses
import importlib
import importlib.util
import inspect
import json
import re
import subprocess
import sys
import tempfile
import time
import typing
from enum import Enum
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import streamcpd

HAS_FLINK = bool(importlib.util.find_spec("pyflink"))
MODULES = ("", "detectors", "cusum", "theory", "monitor", "recorded", "planning", "metrics", "plots", "service")
ROOT = Path(streamcpd.__file__).parent.parent


def python():
    for suffix in ("flink",) if HAS_FLINK else MODULES:
        module = importlib.import_module(f"streamcpd.{suffix}".rstrip("."))
        for name in module.__all__:
            yield from _object(f"{module.__name__}.{name}", getattr(module, name))


def _object(path, value):
    yield f"python {path}"
    if inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value):
        yield from _arguments(path, value)
    if inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.startswith("streamcpd")]
        for name in {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}:
            if not name.startswith("_") or name in ("__len__", "__iter__", "__contains__", "__getitem__"):
                yield from _object(f"{path}.{name}", getattr(value, name, None))
    elif isinstance(value, dict):
        yield from (f"python {path}[{key!r}]" for key in value)


def _arguments(path, function):
    words, required = [], []
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            words.append("*" if one.kind == one.VAR_POSITIONAL else "**")
        elif one.name != "self":
            place = "" if one.kind == one.KEYWORD_ONLY else f"{position}: "
            words.append(
                place + one.name + ("" if one.default is one.empty else re.sub(r" at 0x\w+", "", f"={one.default!r}"))
            )
            required += [one.name] * (one.default is one.empty)
    yield from (f"python {path}({word})" for word in words)
    yield f"python {path} requires only ({', '.join(required)})"


def flags():
    from typer.main import get_command

    from streamcpd.cli.app import app

    group = get_command(app)
    for name, command in {"streamcpd": group, **group.commands}.items():
        for one in command.params:
            form = " (repeatable)" * one.multiple + " (switch)" * getattr(one, "is_flag", False)
            yield from (f"flags {name} {flag}{form}" for flag in (*one.opts, *one.secondary_opts))
            if isinstance(one.default, Enum):
                yield from (f"flags {name} {one.opts[0]} {choice.value}" for choice in type(one.default))


def config():
    from streamcpd.config import Config

    return (f"config {line.lstrip('.')}" for line in _keys("", Config))


def _keys(path, kind):
    if fields := getattr(kind, "model_fields", None):
        path += "".join(f"[{name}]" for name in typing.get_args(getattr(fields.get("type"), "annotation", None)))
        for name, one in fields.items():
            yield f"{path}.{name}"
            if not one.is_required():
                default = one.get_default(call_default_factory=True)
                yield f"{path}.{name} " + (
                    f"= {default!r}" if isinstance(default, str | int | float) else "is optional"
                )
            yield from _keys(f"{path}.{name}", one.annotation) if name != "type" else ()
    elif dataclasses.is_dataclass(kind):
        yield from (f"{path}.{one.name}" for one in dataclasses.fields(kind))
    elif typing.get_origin(kind) is typing.Literal:
        yield from (f"{path}: {choice}" for choice in typing.get_args(kind))
    else:
        yield from (line for part in typing.get_args(kind) for line in _keys(path, part))


def alerts():
    return (
        f"alerts {name}" for name in re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/rules.yml").read_text())
    )


def service():
    """The fields of events, the routes and the metrics of a running service that has seen a change."""
    from prometheus_client.parser import text_string_to_metric_families

    settings = {"source": {"type": "stdin"}, "monitors": [{"name": "m"}], "metrics": {"address": "127.0.0.1:0"}}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "streamcpd", "run", "-c", Path(folder, "config.yaml")]
        with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as run:
            address = next(found[1] for line in run.stderr if (found := re.search(r"at (\S+)/metrics", line)))
            run.stdin.write('{"value": 20}\n' * 500 + '{"value": 35}\n' * 500)
            run.stdin.flush()
            for event in (json.loads(run.stdout.readline()) for _ in range(2)):
                yield from (f"service event {event['kind']} has {name}" for name in event)
            get, deadline = build_opener(ProxyHandler({})).open, time.monotonic() + 60
            while "streamcpd_last_change_after{" not in get(address + "/metrics").read().decode():
                assert time.monotonic() < deadline, "the change did not reach the metrics"
                time.sleep(0.1)
            for route in ("/", "/healthz", "/readyz", "/metrics"):
                with get(address + route) as answer:
                    yield f"service route {route} answers {answer.status} in {answer.headers.get_content_type()}"
                    text = answer.read().decode()
    for family in text_string_to_metric_families(text):
        if family.name.startswith("streamcpd"):
            yield f"service metric {family.name} is a {family.type}"
            for sample in family.samples:
                yield f"service metric {sample.name}{{{','.join(sorted(sample.labels))}}}"
                for label in {"kind", "reason", "estimate"} & sample.labels.keys():
                    yield f"service metric {sample.name} has {label}={sample.labels[label]}"


PARTS = [python] if HAS_FLINK else [python, flags, config, alerts, service]

if __name__ == "__main__":
    print(*sorted({line for part in PARTS for line in part()}), sep="\n")
