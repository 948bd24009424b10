"""Intervals for the changes of a named detector, from the features of the data that it watches."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamcpd.detectors.traits import Traits
from streamcpd.durations import parse_duration
from streamcpd.events import Event
from streamcpd.recorded.intervals import Profile, plausible, profile
from streamcpd.recorded.recording import Floats, Recording

_REACH = 4  # In largest windows. What lies further from a change had no say in finding it.
_MOST_PHASES = 512


def sample_intervals(recording: Recording, traits: Traits, changes: Sequence[Event]) -> Iterator[tuple[int, int]]:
    values, settings = recording.values.reshape(len(recording.values), -1), traits.settings
    places = [event.index for event in changes]
    if settings.get("period"):
        values = values - _season(values, _phases(recording, settings["period"]), places)
    for event, before, after in zip(changes, [0, *places], [*places[1:], len(values)], strict=False):
        reach = _REACH * int(max(settings["windows"][-1], event.window or 0))
        # A neighbour's own place is uncertain, so some of its far side may lie just inside.
        a = max(before + (event.index - before) // 10 * (before > 0), event.index - reach)
        b = min(after - (after - event.index) // 10 * (after < len(values)), event.index + reach)
        rows = a + np.flatnonzero(np.isfinite(values[a:b]).all(axis=1))
        cut = int(np.searchsorted(rows, event.index))
        if min(cut, len(rows) - cut) < 3:
            yield a, max(b - 1, event.index)
            continue
        first, last = plausible(_profiles(values[rows], cut, traits, event), cut)
        # The change may have come at any of the skipped samples before the first usable one.
        yield min(int(rows[first - 1]) + 1, event.index), int(rows[last])


def event_intervals(recording: Recording, traits: Traits, changes: Sequence[Event]) -> Iterator[tuple[float, float]]:
    assert recording.span is not None
    settings = traits.settings
    (start, end), step, reach = recording.span, settings["step"], _REACH * settings["windows"][-1]
    times, rows = recording.event_times, recording.values
    channels = (
        [times[np.isfinite(times)]] if rows.ndim == 1 else [times[rows[:, 1] == c] for c in np.unique(rows[:, 1])]
    )
    places = [event.time for event in changes]
    for place, before, after in zip(places, [start, *places], [*places[1:], end], strict=False):
        cut, rest = (int(min(side, reach) / step) for side in (place - before, after - place))
        if min(cut, rest) < 3:
            yield before, after
            continue
        grid = place + step * np.arange(-cut, rest + 1)
        counts = np.column_stack([np.diff(np.searchsorted(own, grid, "right")) for own in channels]).astype(float)
        first, last = plausible([profile(_projected(counts, cut), cut)], cut)
        yield float(grid[first - 1]), float(grid[last + 1])


def _profiles(x: Floats, cut: int, traits: Traits, event: Event) -> list[Profile]:
    if traits.score == "slope":
        return [profile(column, cut, lines=True) for column in x.T]
    if traits.score == "increments":
        features = np.diff(x, axis=0, prepend=2 * x[:1] - x[1:2])
    elif traits.score == "products":
        z = x[:, 0] - np.median(x)
        limit = 1.5 * (np.median(np.abs(z)) or np.abs(z).mean())
        z = np.clip(z, -limit, limit)
        features = np.column_stack([z * np.roll(z, lag) for lag in range(traits.settings["max_lag"] + 1)])
    elif traits.score == "turns":
        rising = np.diff(x[:, 0]) > 0
        features = np.pad(rising[1:] != rising[:-1], 1, mode="edge")[:, None].astype(float)
    else:
        features = _without_outliers(x, cut)
    if traits.score == "moments":
        return [profile(features[:, 0], cut, spreads="variance" in event.what)]
    return [profile(_projected(features, cut), cut)]


def _without_outliers(x: Floats, cut: int) -> Floats:
    """Clipped to a range that holds the bulk of both sides with room to spare."""
    lows, highs = zip(*(np.quantile(side, (0.03, 0.97), axis=0) for side in (x[:cut], x[cut:])), strict=True)
    low, high = np.min(lows, axis=0), np.max(highs, axis=0)
    room = np.where(high > low, (high - low) / 2, np.inf)
    return np.clip(x, low - room, high + room)


def _projected(features: Floats, cut: int) -> Floats:
    """The features along the direction that best tells the two sides apart."""
    if features.shape[1] == 1:
        return features[:, 0]
    features = features - features[0]
    features /= np.where(features.any(axis=0), np.abs(features).max(axis=0), 1.0)
    before, after = features[:cut].mean(axis=0), features[cut:].mean(axis=0)
    left = np.concatenate([features[:cut] - before, features[cut:] - after])
    covariance = left.T @ left / len(left)
    ridge = np.diag(covariance.diagonal() * len(covariance) / len(left) + 1e-12)
    return features @ np.linalg.solve(covariance + ridge, after - before)


def _phases(recording: Recording, period: float | str) -> Any:
    clock = np.arange(len(recording.values), dtype=float)
    if isinstance(period, str):
        assert recording.timeline is not None
        clock, period = recording.timeline.seconds, parse_duration(period)
    known = clock[np.isfinite(clock)]
    count = min(max(round(period / (float(np.median(np.diff(known))) or math.inf)), 1), _MOST_PHASES)
    return np.rint(np.nan_to_num(clock - known[0], posinf=0, neginf=0) * (count / period)).astype(np.int64) % count


def _season(values: Floats, phases: Any, places: Sequence[int]) -> Floats:
    """Each phase's mean, with the level of every segment set aside. The two are fitted in turn."""
    usable = np.isfinite(values).all(axis=1)
    segments = np.repeat(np.arange(len(places) + 1), [b - a for a, b in pairwise([0, *places, len(values)])])

    def means(x: Floats, groups: Any) -> Floats:
        return (np.bincount(groups, np.where(usable, x, 0)) / np.maximum(np.bincount(groups, usable), 1))[groups]

    season = np.zeros(values.shape)
    for column, cycle in zip(values.T, season.T, strict=True):
        for _ in range(3):
            cycle[:] = means(column - means(column - cycle, segments), phases)
    return season
