"""What the kernels of levels share: their stages, their sources of evidence, and the start of ``take``."""

from __future__ import annotations

from typing import Any

from streamcpd.kernels.core.pipeline import EvidenceSource, Stage
from streamcpd.kernels.evidence import excursions, ranks, slow, swings
from streamcpd.kernels.evidence.windows import double_windows
from streamcpd.kernels.noise import prewhitening, window_sums
from streamcpd.kernels.noise.samples import ring_stage
from streamcpd.kernels.noise.season import stage as season
from streamcpd.kernels.noise.window_inflation import inflation_stage
from streamcpd.kernels.runtime.compiling import inline, named
from streamcpd.kernels.runtime.memory import View
from streamcpd.kernels.severity import stage as severity

_LEAST_RING = 255  # samples, for the rank test and the AR(1) estimate beside small windows


def papers_stages(rebuild: Any) -> list[Stage]:
    """For ``noise="iid"``. ``rebuild(run, params, series, component)`` makes the detector's sums from the ring."""

    def follow(run: View, params: View, series: View, component: int, event: View) -> None:
        if run.rewritten:
            rebuild(run, params, series, component)

    ring = ring_stage(lambda blueprint: blueprint.depth + blueprint.windows[-1])
    return [season.STAGE, ring, Stage(name="sums", follow=inline(named(follow, rebuild.__module__)))]


def auto_stages(shares: Any) -> list[Stage]:
    """For ``noise="auto"``. ``shares`` is as for ``inflation_stage``."""
    return [
        severity.STAGE,
        season.STAGE,
        ring_stage(lambda blueprint: max(5 * blueprint.windows[-1] // 2, _LEAST_RING)),
        prewhitening.STAGE,
        window_sums.STAGE,
        inflation_stage(shares),
    ]


def auto_sources(examine: Any) -> list[EvidenceSource]:
    """For ``noise="auto"``, from the quickest to the slowest. ``examine`` is as for ``double_windows``."""
    return [
        excursions.SOURCE,
        ranks.SOURCE,
        double_windows(examine),
        slow.SOURCE,
        swings.SOURCE,
    ]
