"""The kinds of value that recur in the config."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from streamcpd.durations import parse_duration


class Section(BaseModel):
    """A part of the config that knows all its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _knows_every_key(cls, given: Any) -> Any:
        if isinstance(given, dict):
            refuse_unknown(given, (field.alias or name for name, field in cls.model_fields.items()))
        return given


def refuse_unknown(given: Iterable[Any], known: Iterable[str], noun: str = "key") -> None:
    known = list(known)
    for name in given:
        if name not in known:
            guess = "".join(f" (did you mean {match!r}?)" for match in get_close_matches(str(name), known, n=1))
            raise ValueError(f"unknown {noun} {name!r}{guess}; allowed: {', '.join(known)}")


def to_seconds(value: Any) -> Any:
    """A duration such as ``5m`` in seconds. Anything but text is left for the next check.

    >>> to_seconds("5m"), to_seconds(2)
    (300.0, 2)
    """
    return parse_duration(value) if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} may hold only letters, digits, '.', '_' and '-', and at most 200 of them")
    return name


Duration = Annotated[float, BeforeValidator(to_seconds), Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(gt=0)]
Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(as_list), Field(min_length=1)]
KafkaName = Annotated[str, AfterValidator(_checked_name)]
Topics = Annotated[list[KafkaName], BeforeValidator(as_list), Field(min_length=1)]
