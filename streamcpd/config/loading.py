"""From a YAML file to a checked config, or to a message that names the key. No message quotes the file's lines."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from streamcpd.config.encoding import Encoding
from streamcpd.config.fields import refuse_unknown
from streamcpd.config.inputs import FileSource, Monitoring
from streamcpd.config.model import Config
from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.ingest.formats.recognition import Known

_Model = TypeVar("_Model", bound=BaseModel)
_ENCODING = Encoding.model_fields
_Location = tuple[Any, ...]
_VARIABLE = re.compile(r"\$(?P<escaped>\$?)\{(?P<name>[A-Za-z_]\w*)(?::-(?P<default>[^}]*))?\}")


def load_config(path: str | Path) -> Config:
    return parse_config(_text(path), path)


def parse_config(text: str, name: str | Path) -> Config:
    return validated(Config, _document(text, name), name)


def load_monitoring(path: str | Path, data: str | Path, known: Known | None = None) -> tuple[Monitoring, FileSource]:
    """The monitors of a config, with ``data`` as their source. Brokers are neither read nor required.

    ``known`` is the format of ``data``. One that is a table or plain JSON is an export of what the config's source
    decodes, and so needs no schema.
    """
    document = _document(_text(path), path)
    source = document["source"] if isinstance(document.get("source"), dict) else {}
    section = {name: value for name, value in source.items() if source.get("type") == "file" or name in _ENCODING}
    if source.get("type") != "file" and (known is None or known.format == "json"):
        if section.get("format") == "avro" and (known or "avro_schema" not in section):
            section = {name: section[name] for name in section if name not in ("format", "avro_schema")}
        if not (known and known.framed):
            section.pop("schema_registry", None)
    file = validated(FileSource, section | {"type": "file", "path": Path(data)}, path)
    wanted = {name: section for name, section in document.items() if name in Monitoring.model_fields}
    monitoring = validated(Monitoring, wanted, path)
    try:
        if file.describes_itself:
            monitoring.read_records()
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return monitoring, file


def load_queries(path: str | Path) -> dict[str, str]:
    """Those of a config whose source is Prometheus. Its address and login are neither read nor required."""
    source = _document(_text(path), path).get("source")
    queries = source.get("queries") if isinstance(source, dict) else None
    return {str(name): str(query) for name, query in queries.items()} if isinstance(queries, dict) else {}


class _Mapping(dict[Any, Any]):
    lines: dict[Any, int]  # of its keys


class _Loader(yaml.SafeLoader):
    """Not ruamel.yaml, which makes 123 of the password 0123, and quotes the values of a key that is given twice."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        """YAML 1.1 reads ``NO`` as false, ``010`` as 8 and ``12:30`` as 750. Here they stay as they were typed."""
        tag = super().resolve(kind, value, implicit)
        return self.DEFAULT_SCALAR_TAG if _would_be_respelt(tag.rpartition(":")[2], value) else tag

    def construct_with_lines(self, node: yaml.MappingNode) -> _Mapping:
        lines = {}
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in lines:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            lines[key.value] = key.start_mark.line + 1
        mapping = _Mapping(self.construct_mapping(node, deep=True))
        mapping.lines = lines
        return mapping


_Loader.add_constructor(_Loader.DEFAULT_MAPPING_TAG, _Loader.construct_with_lines)


def _would_be_respelt(kind: str, text: str) -> bool:
    """Such a value is passed on as text, which the keys that want a number or a boolean convert."""
    if kind in ("int", "float"):
        try:
            return str(int(text) if kind == "int" else float(text)) != text
        except ValueError:
            return True
    return kind in ("timestamp", "value") or (kind == "bool" and text.lower() not in ("true", "false"))


def _text(path: str | Path) -> str:
    try:
        data = Path(path).read_bytes()
        return data.decode(json.detect_encoding(data))  # YAML allows the same as JSON does
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8. Save the file in that encoding") from None


def _document(text: str, path: str | Path) -> dict[str, Any]:
    # Text that was copied from a web page has no-break spaces in its indentation and after its colons.
    text = re.sub(r"(?m)(?:^|(?<=[-:,]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text)
    try:
        document = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        # A password that starts with * or ! is taken for an alias or a tag, and would be quoted in the problem.
        problem = re.sub(r"(alias|tag|handle) '.*", r"\1", error.problem or "")
        hint = ' (inside { } or [ ], write "${NAME}" in quotes)' if "'{'" in problem else ""
        raise InputError(f"{path}{line}: not valid YAML: {problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"{path} is not a YAML file") from None
    if not isinstance(document, _Mapping):
        raise InputError(f"{path} must be a YAML mapping with the keys source and monitors")
    try:
        refuse_unknown(document, Config.model_fields)
    except ValueError as error:
        first = next((at for name, at in document.lines.items() if name not in Config.model_fields), 1)
        raise InputError(f"{path}: line {first}: {error}") from None
    for name in [name for name, section in document.items() if section is None]:
        del document[name]
    return document


def validated(model: type[_Model], document: dict[str, Any], path: str | Path) -> _Model:
    try:
        return model.model_validate(_expanded(document, ()))
    except ValidationError as error:
        problems = [_explained(problem, document) for problem in error.errors(include_input=False)]
    except InputError as error:
        problems = [str(error)]
    raise InputError(f"{path}:" + (f" {problems[0]}" if len(problems) == 1 else "\n  ".join(["", *problems])))


def _expanded(value: Any, location: _Location) -> Any:
    """Variables are filled in after parsing, so that no character in a password can change the file's structure."""
    if isinstance(value, dict):
        return {name: _expanded(item, (*location, name)) for name, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, (*location, number)) for number, item in enumerate(value)]
    if not isinstance(value, str):
        return value

    def lookup(match: re.Match[str]) -> str:
        if match["escaped"]:
            return match[0][1:]
        found = os.environ.get(match["name"])
        if found is None and match["default"] is None:
            raise InputError(f"{_dotted(location)}: the environment variable {match['name']} is not set")
        return found or match["default"] or ""

    text = _VARIABLE.sub(lookup, value)
    if "detector" in location or location[-1] == "max_series":
        # Variables are text, and so is 1e5.
        with suppress(ValueError, OverflowError):
            number = float(text)
            return int(number) if number == int(number) else number
    return text


def _explained(problem: Any, document: Any) -> str:
    location: list[Any] = []
    line = None
    for step in problem["loc"]:
        if isinstance(document, dict) and step == document.get("type") and step not in document:
            continue  # pydantic names the branch of a union
        if isinstance(step, int) and not isinstance(document, list):
            continue  # one value stood for a list
        location.append(step)
        line = getattr(document, "lines", {}).get(step, line)
        with suppress(LookupError, TypeError):
            document = document[step]
    context = problem.get("ctx", {})
    message = problem["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    if problem["type"] == "missing":
        message = "required"
    elif problem["type"] == "union_tag_invalid" and context["tag"] != "None":
        location.append("type")
        message = f"unknown type {context['tag']!r}; allowed: {context['expected_tags'].replace(chr(39), '')}"
    elif problem["type"] in ("union_tag_invalid", "union_tag_not_found"):
        allowed = "demo, file, stdin, kafka, prometheus" if location[0] == "source" else "stdout, kafka, alertmanager"
        location.append("type")
        message = f"required; allowed: {allowed}"
    elif problem["type"] in ("model_type", "model_attributes_type", "dataclass_type", "dict_type"):
        message = "must be a mapping of keys to values"
    elif problem["type"] in ("too_short", "string_too_short"):
        message = "must not be empty"
    if unknown := re.match(r"unknown (?:key '(.*?)'|(type))", message):
        line = getattr(document, "lines", {}).get(unknown[1] or unknown[2], line)
    return f"{f'line {line}: ' if line else ''}{_dotted(tuple(location))}{': ' * bool(location)}{message}"


def _dotted(location: _Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")
