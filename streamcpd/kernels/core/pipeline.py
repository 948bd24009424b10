"""Joins the stages and the sources of evidence that a detector lists into the kernels that the engine calls.

A part is a set of *hooks*: kernels whose first arguments are ``run, params, series``. It finds its own constants at
``params.<name>``. It may read the state of the parts before it, and writes only its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint, Picking
from streamcpd.kernels.core.deciding import Hooks, decider
from streamcpd.kernels.core.layout import ALERT, FIRST_SOURCE
from streamcpd.kernels.runtime.compiling import bulk, inline, named
from streamcpd.kernels.runtime.memory import View, record

Hook = Callable[..., Any] | None

# How often `refresh` is due. More often costs time, less often lets estimates go stale.
REFRESH_TICKS = 16


@dataclass(frozen=True, kw_only=True)
class Part:
    """What stages and sources have in common."""

    name: str
    params: np.dtype | None = None
    lay_out: Callable[[Blueprint], dict[str, Any]] | None = None  # takes its room, and gives its params
    refresh: Hook = None  # (component): learns, every REFRESH_TICKS
    follow: Hook = None  # (component, event): a change has been accepted
    vetoes: Hook = None  # (event) -> whether this alarm or change is to be muted


@dataclass(frozen=True, kw_only=True)
class Stage(Part):
    """Prepares a sample, before its tick."""

    prepare: Hook = None  # (component, x) -> the sample for the next stage, or NaN to hold it back


@dataclass(frozen=True, kw_only=True)
class EvidenceSource(Part):
    """Looks for evidence of a change. One without ``observe`` is woken by the detector's ``ALERT``."""

    observe: Hook = None  # (component, x) -> whether this tick may raise an alarm. `x` is the input as it came
    attend: Hook = None  # (flags): sees each tick that is not quiet, first
    change: Hook = None  # (event) -> a verdict: completes and accepts its next change, or gives DISMISS
    alarm: Hook = None  # (event) -> whether it has completed an alarm
    holds: Hook = None  # () -> whether the open alarm may yet become its change
    pending: Hook = None  # () -> whether it must attend the next tick


class Pipeline:
    """``prepare``, ``refresh`` and ``observe`` are for the detector's ``take``, and ``decide`` is for the engine.

    ``own`` holds the fields of the detector's own params. Where two sources have an alarm at once, the first wins.
    """

    def __init__(
        self, name: str, own: Mapping[str, Any], *, stages: Sequence[Stage] = (), sources: Sequence[EvidenceSource]
    ) -> None:
        self._name, self._parts = name, [*stages, *sources]
        self.params = record(**own, **{part.name: part.params for part in self._parts if part.params is not None})
        bits = [FIRST_SOURCE << number if source.observe else ALERT for number, source in enumerate(sources)]
        flagged = list(zip(sources, bits, strict=True))
        self.prepare = self._join("prepare", _piped, _unchanged)
        self.refresh = _from_scratch(self._join("refresh", _both, _nothing), name)
        self.observe = self._join("observe", _merged, _nothing, [_flag(s.observe, bit) for s, bit in flagged])
        hooks = Hooks(
            attend=self._join("attend", _both, _nothing),
            change=self._join("change", _either, _nothing),
            alarm=self._join("alarm", _either, _nothing, [_if_flagged(s.alarm, bit) for s, bit in flagged]),
            holds=self._join("holds", _either, _nothing),
            pending=self._join("pending", _either, _nothing),
            vetoes=self._join("vetoes", _either, _nothing),
            follow=self._join("follow", _both, _nothing),
        )
        self.decide = decider(name, hooks)

    def blueprint(self, settings: Mapping[str, Any], pickings: Sequence[Picking], **sizes: int) -> Blueprint:
        """The shared layout, with that of each part. ``sizes`` are those that ``Blueprint`` takes."""
        blueprint = Blueprint(settings, pickings, self.params, **sizes)
        for part in self._parts:
            if part.lay_out and (params := part.lay_out(blueprint)):
                blueprint.set_params(**{part.name: params})
        return blueprint

    def _join(self, hook: str, pair: Callable[[Any, Any], Any], empty: Any, kernels: list[Any] | None = None) -> Any:
        given = list(filter(None, kernels or [getattr(part, hook, None) for part in self._parts]))
        return reduce(lambda a, b: inline(named(pair(a, b), self._name, hook)), given) if given else empty


@inline
def _nothing(run: View, params: View, series: View, *rest: Any) -> int:
    return 0


@inline
def _unchanged(run: View, params: View, series: View, component: int, x: float) -> float:
    return x


def _piped(first: Any, second: Any) -> Any:
    def piped(run: View, params: View, series: View, component: int, x: float) -> float:
        y = first(run, params, series, component, x)
        return y if math.isnan(y) else second(run, params, series, component, y)

    return piped


def _both(first: Any, second: Any) -> Any:
    def both(run: View, params: View, series: View, *rest: Any) -> None:
        first(run, params, series, *rest)
        second(run, params, series, *rest)

    return both


def _either(first: Any, second: Any) -> Any:
    def either(run: View, params: View, series: View, *rest: Any) -> int:
        return int(first(run, params, series, *rest)) or int(second(run, params, series, *rest))

    return either


def _merged(first: Any, second: Any) -> Any:
    def merged(run: View, params: View, series: View, component: int, x: float) -> int:
        return first(run, params, series, component, x) | second(run, params, series, component, x)

    return merged


def _from_scratch(refresh_parts: Any, name: str) -> Any:
    def refresh(run: View, params: View, series: View, component: int) -> None:
        run.rewritten = 0
        refresh_parts(run, params, series, component)

    return bulk(named(refresh, name))


def _flag(observe: Any, bit: int) -> Any:
    def flag(run: View, params: View, series: View, component: int, x: float) -> int:
        return bit if observe(run, params, series, component, x) else 0

    return observe and inline(named(flag, observe.__module__, str(bit)))


def _if_flagged(alarm: Any, bit: int) -> Any:
    def if_flagged(run: View, params: View, series: View, event: View, flags: int) -> bool:
        return flags & bit != 0 and alarm(run, params, series, event)

    return alarm and inline(named(if_flagged, alarm.__module__, alarm.__qualname__, str(bit)))
