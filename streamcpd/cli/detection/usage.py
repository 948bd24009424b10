"""Which options go together, checked before any long work."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamcpd.errors import InputError
from streamcpd.ingest.options import ReadOptions

Given = Mapping[str, Any]

_READING = [option.name for option in fields(ReadOptions)]


def flag(name: str) -> str:
    """
    >>> flag("min_effect")
    '--min-effect'
    """
    return "FILE" if name == "file" else "--" + name.replace("_", "-")


def refuse(given: Given, names: Iterable[str], because: str) -> None:
    """Stop if any of these options was given. To ignore one would answer another question than the user asked."""
    if unwanted := [flag(name) for name in names if name in given]:
        raise InputError(f"leave out {', '.join(unwanted)}: {because}")


def check(given: Given) -> None:
    """Stop if the options contradict each other, or if a result could not be written."""
    if "config" in given:
        others = [
            name for name in given if name not in ("file", "config", "format", "exit_code", "plot", "report", *_READING)
        ]
        refuse(given, others, "with -c, the config's monitors are replayed on a file as the service would run them")
    if "prometheus" in given:
        of_files = ["file", "column", "time", "key", "channel", *(name for name in _READING if name != "timezone")]
        refuse(given, of_files, "with --prometheus, the series come from --query")
        if lacking := [flag(name) for name in ("query", "since") if name not in given]:
            raise InputError(f"--prometheus needs {' and '.join(lacking)}, as in --query node_load1 --since 7d")
    else:
        refuse(given, ["query", "http_header"], "there is no --prometheus")
        if "file" not in given and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("name a file, such as latency.csv, or give --prometheus")
    if "live" in given:
        refuse(given, ["alpha"], "with --live, the series has no known length. Give --arl or --threshold")
    if len(strictness := [flag(name) for name in ("alpha", "arl", "threshold") if name in given]) > 1:
        raise InputError(f"{' and '.join(strictness)} each set the threshold. Give one")
    if not 0 < given.get("alpha", 0.5) < 1:
        raise InputError(f"--alpha must lie between 0 and 1, not {given['alpha']:g}")
    if "plot" in given and given["plot"].suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {given['plot']}: the name must end in .png, .svg or .pdf")
    for name in ("plot", "report"):
        if name in given:
            check_target(name, given[name], Path(given.get("file", "-")))


def check_target(name: str, path: Path, source: Path) -> None:
    try:
        if not path.parent.is_dir():
            raise InputError(f"{flag(name)} {path}: there is no folder {path.parent}")
        if path.is_dir() or (path.exists() and source.exists() and path.samefile(source)):
            raise InputError(f"{flag(name)} {path}: that is {'a folder' if path.is_dir() else 'the input'}")
    except OSError as error:
        raise InputError(f"{flag(name)} {path}: {error.strerror}") from None


@contextmanager
def written(given: Given, name: str) -> Iterator[Path]:
    """The path that an option names, to write to."""
    try:
        yield given[name]
    except OSError as error:
        raise InputError(f"{flag(name)} {given[name]} cannot be written: {error.strerror}") from None


def title_of(given: Given) -> str:
    title = given.get("query") or Path(given.get("file", "-")).name
    return "standard input" if title == "-" else title


def read_options(given: Given) -> ReadOptions:
    """The options on how to read a file."""
    options: Any = {name: tuple(own) if type(own) is list else own for name, own in given.items() if name in _READING}
    try:
        return ReadOptions(**options)
    except InputError as error:
        raise reworded(error, given) from None


def reworded(error: Exception, given: Given) -> InputError:
    """The library's complaint about an argument, with the name that the argument has here.

    >>> reworded(ValueError("max_lag must be positive"), {"max_lag": -1})
    InputError('--max-lag must be positive')
    """
    name, space, rest = str(error).partition(" ")
    return InputError((flag(name) if name in given else name) + space + rest)
