"""A config as YAML with comments, and a file that is never overwritten unasked."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streamcpd.errors import InputError
from streamcpd.service.init.proposal import Noted
from streamcpd.wording import printable

_COMMENT_COLUMN = 32
_is_plain = re.compile(r"(?!(?i:true|false|null)$)[A-Za-z_/][\w./-]*|\d+[a-z]", re.ASCII).fullmatch


class Verbatim(str):
    """Text in which ``${NAME}`` is to read the environment. In all other text it stays as it is."""


class Block(dict[str, Any]):
    """A mapping that gets a line for each entry."""


def as_yaml(
    heading: str,
    source: Mapping[str, Any],
    monitors: Sequence[Mapping[str, Any]],
    outputs: Mapping[str, Any] | None = None,
) -> str:
    lines = [f"# {printable(heading)}", "source:", *_block(source, "  ", "  "), "monitors:"]
    lines += (line for monitor in monitors for line in _block(monitor, "  - ", "    "))
    if outputs:
        return "\n".join([*lines, *_block(outputs, "", "")]) + "\n"
    lines += ["# Daily and weekly seasons follow UTC, unless a monitor has detector: {timezone: Europe/Berlin}"]
    lines += ["# Events go to standard output. To be paged, and to serve metrics and the page:"]
    lines += ['# sinks: [{type: alertmanager, url: "http://localhost:9093"}]']
    lines += ['# metrics: {address: "127.0.0.1:9464", page: true}']
    return "\n".join(lines) + "\n"


def refuse_to_overwrite(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists. Name another file with --output, or replace it with --force")


def write_config(text: str, path: Path, force: bool, private: bool) -> None:
    """A ``private`` one holds a secret, and only its owner may read it."""
    flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if force else os.O_EXCL)
    try:
        with open(os.open(path, flags, 0o600 if private else 0o666), "w", encoding="utf-8") as file:
            if private and path.is_file():
                os.fchmod(file.fileno(), 0o600)
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _block(section: Mapping[str, Any], first: str, others: str) -> Iterator[str]:
    for number, (name, entry) in enumerate(section.items()):
        value, comment = entry if isinstance(entry, Noted) else (entry, "")
        if isinstance(value, Block):
            yield f"{others if number else first}{name}:"
            yield from _block(value, f"{others}  ", f"{others}  ")
            continue
        line = f"{others if number else first}{_flow(Verbatim(name))}: {_flow(value)}"
        yield f"{line:<{_COMMENT_COLUMN - 2}}  # {printable(comment)}" if comment else line


def _flow(value: Any) -> str:
    """
    >>> print(_flow({"a.b": ["web-1", "no*", "${X}", 5], "on": [True]}))
    {a.b: [web-1, "no*", "$${X}", 5], on: true}
    """
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_flow(Verbatim(name))}: {_flow(item)}' for name, item in value.items())}}}"
    if isinstance(value, list):
        return _flow(value[0]) if len(value) == 1 else f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    text = value if isinstance(value, Verbatim) else re.sub(r"\$\{[A-Za-z_]\w*(:-[^}]*)?\}", r"$\g<0>", value)
    if '"' in text and "'" not in text and text.isprintable():
        return f"'{text}'"
    return text if _is_plain(text) else f'"{"".join(map(_escaped, text))}"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    return character if character.isprintable() else f"\\U{ord(character):08x}"
