"""Reads a series' recent inputs, and what its season added to them, out of its row."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamcpd.kernels.core.blueprint import Sections
from streamcpd.kernels.core.calendar import offsets_of
from streamcpd.kernels.noise.samples import samples_at


def recall_inputs(
    params: dict[str, Any], timezone: str, sections: Sections, places: np.ndarray
) -> tuple[np.ndarray, Any]:
    """A ``Recall`` for the season with these params."""
    seasons, values = sections["season"][0], samples_at(sections, places)
    if not seasons["started"].any():
        return values, 0.0
    clock = sections["times" if params["by_time"] else "indexes"][0].take(places, mode="wrap").astype(float)
    if params["by_time"]:
        offsets = offsets_of(timezone)
        clock += offsets["seconds"][np.searchsorted(offsets["since"], np.nan_to_num(clock), "right") - 1]
    expected, grid = np.zeros(values.shape), np.arange(params["bins"])
    for component, season in enumerate(seasons):
        if season["in_use"] or season["day_shift"] or season["day_spread"] != 1:
            inputs = sections["season inputs"]["ring"][0, component].take(places, mode="wrap").astype(float)
            values[:, component] = season["reference"] + inputs * season["unit"]
        if season["in_use"]:
            position = np.nan_to_num((clock - season["start"]) / params["bin_length"] - season["centre"])
            shape = sections["season bins"]["bins"]["shape"][0, component].astype(float)
            expected[:, component] = np.interp(position, grid, shape, period=len(grid))
            expected[:, component] *= season["day_scale"] * season["unit"]
    return values, expected
