"""Holds the covariances that a user gave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamcpd.kernels.compiling import inline
from streamcpd.kernels.layout import Blueprint
from streamcpd.kernels.memory import FLOAT, INT, Floats, View, at


class Known(NamedTuple):
    """Covariances, their whitening factors, and if there are several, which one holds at each place."""

    matrices: np.ndarray
    factors: np.ndarray
    regimes: np.ndarray | None = None


def lay_out_known(blueprint: Blueprint, known: Known) -> None:
    """Sets the plan's ``known_at`` and ``regimes_at``."""
    sds = np.sqrt(np.diagonal(known.matrices, axis1=1, axis2=2))
    blueprint.set_own(
        known_at=blueprint.array(np.concatenate([known.factors, sds[:, None]], axis=1)),
        regimes_at=0 if known.regimes is None else blueprint.array(known.regimes),
    )


@inline
def known_at(run: View, plan: View, place: int) -> Floats:
    """The factor's rows, and then the standard deviations."""
    regime, size = at(INT, run, plan.regimes_at)[place] if plan.regimes_at else 0, run.component_count
    return at(FLOAT, run, plan.known_at + 8 * regime * size * (size + 1))
