"""From options to a detector."""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streamcpd.cli.detection import filters
from streamcpd.cli.detection.usage import Given, flag, refuse, reworded
from streamcpd.durations import parse_duration
from streamcpd.errors import InputError
from streamcpd.ingest.options import quoted

if TYPE_CHECKING:
    from streamcpd.detectors import Detector

ARGUMENTS = (
    *("windows", "arl", "threshold", "noise", "min_effect", "direction", "period", "timezone"),
    *("region", "covariance", "step", "channel", "eta", "model", "max_lag"),
)


def detector_class(given: Given, *, for_events: bool = False) -> type[Detector] | None:
    """The detector that was named, else the first that takes the arguments given, else ``None`` to leave it open."""
    arguments = [name for name in _arguments(given) if name != "timezone"]  # which also says how to read times
    if not (set(arguments) - set(filters.NAMES) or for_events or "detector" in given or "live" in given):
        return None
    from streamcpd.detectors import DETECTORS

    def unknown_to(kind: type[Detector]) -> list[str]:
        known = inspect.signature(kind).parameters
        return [name for name in arguments if {"channel": "channels"}.get(name, name) not in known]

    if "detector" in given:
        spelled = given["detector"].lower().replace("-", "").replace("_", "")
        name = next((name for name in DETECTORS if name.replace("_", "") == spelled), None)
        if name is None:
            raise InputError(f"--detector must be one of {', '.join(DETECTORS)}, not {quoted(given['detector'])}")
    else:
        names = [name for name, kind in DETECTORS.items() if counts_events(kind) or not for_events]
        name = min(names, key=lambda name: len(unknown_to(DETECTORS[name])))
    refuse(given, unknown_to(DETECTORS[name]), f"the detector {name} has no such setting")
    return DETECTORS[name]


def counts_events(kind: type[Detector] | None) -> bool:
    """Whether the detector takes the times of events rather than samples."""
    return kind is not None and kind.takes in ("time", "time_and_channel")


def build(kind: type[Detector], given: Given, channels: int | None = None) -> Detector:
    """The detector with the arguments given."""
    length: Callable[[str], float] = parse_duration if counts_events(kind) else _samples
    parsers: dict[str, Callable[[str], Any]] = {
        "windows": lambda text: tuple(length(part) for part in text.replace(",", " ").split()),
        "arl": length,
        "step": parse_duration,
        "period": lambda text: int(text) if text.isdecimal() else text.lower() not in ("none", "false") and text,
        "covariance": _matrix,
        "min_effect": lambda text: None if filters.filter_of(given).relative else float(text),
    }
    settings: dict[str, Any] = {} if channels is None else {"channels": channels}
    for name in _arguments(given):
        try:
            settings[name] = parsers[name](given[name]) if name in parsers else given[name]
        except ValueError as error:
            raise InputError(f"{flag(name)}: {error}") from None
    settings.pop("channel", None)
    try:
        return kind(**settings)
    except (TypeError, ValueError) as error:
        raise reworded(error, given) from None


def _arguments(given: Given) -> list[str]:
    return [name for name in ARGUMENTS if name in given and not (name == "step" and "prometheus" in given)]


def _samples(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise ValueError(f"{quoted(text)} is no number of samples. Only the rate detectors take durations")


def _matrix(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f"{quoted(text)} is no matrix. Write it in JSON, as in '[[1,0],[0,4]]'") from None
