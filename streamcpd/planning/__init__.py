"""Which windows a change needs, how late it will be reported, and how often a detector cries wolf.

>>> from streamcpd.detectors import MeanVariance
>>> arl = fleet_arl(series=10_000, every="1w", sample_rate=1)
>>> plan(Step(shift=5, sd=10), MeanVariance(arl=arl)).windows
(200, 400, 800)
"""

from streamcpd.planning.budget import fleet_arl
from streamcpd.planning.changes import RateChange, Step
from streamcpd.planning.plans import Plan, plan

__all__ = ["Plan", "RateChange", "Step", "fleet_arl", "plan"]
