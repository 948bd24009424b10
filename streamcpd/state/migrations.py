"""Brings stored rows up to today's table.

Fields are copied by name. One that is new starts at zero, as does all of a new section, and one that is gone is left
behind: none of that needs a migration. A new name or a new meaning does. Raise the section's ``version`` where it is
laid out, and add a function at the end of this file that changes the columns of the version before. A section that is
gone needs one too, which drops it: an unknown section is taken for that of a newer release.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamcpd.events import UNUSUAL
from streamcpd.state.table import Columns, Table, columns_of, rows_of

Settings = Mapping[str, Any]
Migration = Callable[[Columns, Settings], None]

# By the section and the version that they start from. They run in this order.
MIGRATIONS: dict[tuple[str, int], Migration] = {}
# What a snapshot from before an argument means by leaving it out.
_FORMER_DEFAULTS = {"timezone": "UTC"}


class NewerRows(ValueError):
    """Rows have a section, or a version of one, that this release does not know."""


def upgraded_settings(settings: Settings) -> dict[str, Any]:
    """Stored settings with the arguments that have been added since."""
    return {**settings, **{name: value for name, value in _FORMER_DEFAULTS.items() if name not in settings}}


def migrated(rows: np.ndarray, stored: Table, current: Table, settings: Settings) -> np.ndarray:
    """Rows of the stored table as rows of the current one."""
    columns = columns_of(rows, stored)
    versions = {name: section["version"] for name, section in stored["sections"].items()}
    for (name, version), migration in MIGRATIONS.items():
        if versions.get(name) == version:
            with np.errstate(all="ignore"):
                migration(columns, settings)
            # A section that it has made is of version 1, for the migrations that follow.
            versions = {column.partition(".")[0]: 1 for column in columns} | versions | {name: version + 1}
    for name in stored["sections"]:
        if columns.under(name) and versions[name] != current["sections"].get(name, {}).get("version"):
            raise NewerRows(f"version {versions[name]} of the section {name!r}")
    return rows_of(columns, len(rows), current)


def _from(section: str, version: int) -> Callable[[Migration], Migration]:
    return lambda migration: MIGRATIONS.setdefault((section, version), migration)


@_from("last_change", 1)
def _strength_and_angle_first(columns: Columns, settings: Settings) -> None:
    details = columns["last_change.details"]
    if settings["type"] == "mean_variance":
        columns["last_change.details"] = np.insert(np.roll(details, 2, axis=-1), 6, 1.0, axis=-1)
    elif settings["type"] in ("mean", "rate", "joint_rate"):
        columns["last_change.details"] = np.insert(details, 1, 0.0, axis=-1)


@_from("accepted", 1)
def _windows_on_their_own(columns: Columns, _: Settings) -> None:
    columns.rename("accepted.h", "accepted windows")


@_from("prewhitening", 1)
def _rings_on_their_own(columns: Columns, _: Settings) -> None:
    columns.rename("prewhitening.raw", "samples.ring")
    columns.rename("prewhitening.clean", "clean.ring")


@_from("weights", 1)
def _weights_by_component(columns: Columns, settings: Settings) -> None:
    """Those of vectors lay by group of four windows, beside the slopes."""
    columns.rename("weights.sloped", "sloped.lanes")
    weights, groups = columns["weights.mean"], -(-len(settings["windows"]) // 4)
    columns["weights.mean"] = weights.reshape(len(weights), groups, -1, 4).swapaxes(1, 2).reshape(weights.shape)


def _inflation_counts_its_probes(held: str, *inflations: str) -> Migration:
    def migration(columns: Columns, _: Settings) -> None:
        for inflation in inflations:
            columns[f"{inflation}.waiting"], columns[f"{inflation}.recent"] = (
                columns[held],
                columns[f"{inflation}.excess"],
            )

    return migration


_from("inflation", 1)(_inflation_counts_its_probes("inflation.held", "inflation.mean", "inflation.variance"))
_from("allowances", 1)(_inflation_counts_its_probes("allowances.held", "allowances.inflation"))
_from("scores", 1)(_inflation_counts_its_probes("scores.state.held", "scores.state.inflation"))


def _spreads_with_the_open_cycle(old: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's spread and the cycles behind it. A first spread was learnt as its cycle closed, not as its bin did."""
    count, weights = old["bins.count"], old["bins.weight"]
    first = np.where(count > 1, old["bins.distance"] / (count - 1), abs(old["bins.total"]) / np.sqrt(2))
    due = (weights == 1) & (count > 0)
    return np.where(due, first, old["bins.spread"]), np.maximum(weights - 1, due)


@_from("season", 1)
def _season_with_an_amplitude(columns: Columns, settings: Settings) -> None:
    """The bins get single precision and a unit. A daily season is turned so that its cycles begin at midnight."""
    old = {name.removeprefix("season."): columns.pop(name) for name in columns.under("season")}
    period, count, weights = settings["period"], old["bins.shape"].shape[-1], old["bins.weight"]
    by_time = isinstance(period, str)
    length = (float(period[:-1]) if by_time else period) / count
    clock = columns["series.time"] if by_time else columns["series.fed"] - 1
    start = old["origin"] - length / 2
    first = np.round(start / length) if period == "86400s" else np.zeros(start.shape)
    start -= first * length
    now = np.where(old["started"], np.floor((clock - start) / length), 0)
    now = np.where(abs(now) < 1e11, now, first)

    means = old["bins.shape"] + old["bins.total"] / old["bins.count"]
    spreads, seen = _spreads_with_the_open_cycle(old)
    unit = np.fmax.reduce([abs(old["bins.shape"]), spreads, abs(means)]).max(axis=-1)
    sources = (np.arange(count) - first[..., None]).astype(np.int64) % count
    scale = np.where(unit > 0, unit, 1.0)[..., None]
    bins = {"shape": old["bins.shape"] / scale, "spread": spreads / scale, "mean": means / scale}
    for name, values in (bins | {"cycles": np.minimum(weights, 16)}).items():
        columns[f"season bins.bins.{name}"] = np.take_along_axis(values, sources, axis=-1)

    ones = np.ones(unit.shape)
    season = {
        **dict.fromkeys(("origin", "reference", "level", "base"), old["level"]),
        **dict.fromkeys(("amplitude", "day_scale", "day_spread", "gain", "density"), ones),
        "unit": unit,
        "spread": np.nan_to_num((seen * bins["spread"]).sum(axis=-1) / seen.sum(axis=-1)),
        "started": old["started"],
        "followed": columns["series.accepted"] > old["accepted"],
        "in_use": old["cycles"] >= 2,
        "cycles": np.maximum(old["cycles"], np.minimum(now // count - first // count, 2)),
        "start": start,
        "first_bin": first,
        "bin": now,
        "cycle": now // count,
        "opened": ones * np.nan,
        "centre": 0.5 + np.nan_to_num((weights * old["bins.phase"]).sum(axis=-1) / weights.sum(axis=-1)),
        "refit_until": ones * -1e11,
    }
    columns.update({f"season.{name}": values for name, values in season.items()})
    columns["season inputs.ring"] = np.full((*unit.shape, 192), np.nan)


def _unusual_as_a_severity(old: str, new: str) -> Migration:
    def migration(columns: Columns, _: Settings) -> None:
        if old in columns:
            columns[new] = np.where(columns.pop(old), UNUSUAL, 0.0)

    return migration


_from("series", 1)(_unusual_as_a_severity("series.alarm_unusual", "series.alarm_severity"))
_from("last_change", 2)(_unusual_as_a_severity("last_change.unusual", "last_change.severity"))


@_from("routine", 1)
def _routines_by_day(columns: Columns, _: Settings) -> None:
    """The week's five largest sizes become the last five periods. Of three classes, two have floors and debts."""
    rows, logs, days = len(columns["routine.logs"]), columns["routine.logs"], columns["routine.days"]
    today, clock = columns["routine clock.days"][..., None], columns["series.time"]
    sizes = np.where((days != 0) & (today - days < 7.5), np.exp(logs.astype(float)), 0.0)
    largest = sizes.reshape(rows, -1, 3, sizes.shape[-1]).max(axis=-1)
    units = np.stack([largest[..., :2].max(axis=-1), largest[..., 2]], axis=-1)
    sizes = np.nan_to_num(sizes / units[..., [0, 0, 1]].reshape(rows, -1, 1))
    for name, side in zip(("up", "down"), np.split(sizes, 2, axis=-1), strict=True):
        columns[f"routines.{name}"] = np.pad(side, ((0, 0), (0, 0), (10, 0)))
    columns["shifts.unit"] = units.reshape(rows, -1)
    for old, new in (("floor", "floor"), ("away", "owed"), ("away_since", "owed_since")):
        columns[f"shifts.{new}"] = columns[f"routine.{old}"].reshape(rows, -1, 3)[..., 1:].reshape(rows, -1)
    clock = np.where(np.isfinite(clock), clock, 60.0 * columns["series.fed"])
    columns["shifts.owed_since"] = clock - 86_400 * (today[..., 0] - columns["shifts.owed_since"])
    columns.rename("routine clock.news_from", "age.news_from")
    columns.rename("routine clock.news_until", "age.news_until")
    columns.drop("routine")
    columns.drop("routine clock")
