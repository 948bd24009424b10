"""Holds the covariances that a user gave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamcpd.kernels.core.blueprint import Blueprint
from streamcpd.kernels.runtime.compiling import inline
from streamcpd.kernels.runtime.memory import FLOAT, INT, Floats, View, at


class KnownCovariance(NamedTuple):
    """Covariances, their whitening factors, and if there are several, which one holds at each place."""

    matrices: np.ndarray
    factors: np.ndarray
    regimes: np.ndarray | None = None


def lay_out_known(blueprint: Blueprint, known: KnownCovariance) -> None:
    """Sets the params' ``known_at`` and ``regimes_at``."""
    sds = np.sqrt(np.diagonal(known.matrices, axis1=1, axis2=2))
    blueprint.set_params(
        known_at=blueprint.array(np.concatenate([known.factors, sds[:, None]], axis=1)),
        regimes_at=0 if known.regimes is None else blueprint.array(known.regimes),
    )


@inline
def known_at(run: View, params: View, place: int) -> Floats:
    """The factor's rows, and then the standard deviations."""
    regime, size = at(INT, run, params.regimes_at)[place] if params.regimes_at else 0, run.component_count
    return at(FLOAT, run, params.known_at + 8 * regime * size * (size + 1))
