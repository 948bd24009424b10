"""Finds when the flow through a pipeline dropped, and for how long: python examples/water_flow.py [figure.png]

The data is river's WaterFlow, which ships with it and was donated by Tecnojest s.r.l.: litres a second, every hour
from March to May 2022. Water losses and maintenance caused three spells of low flow.
"""

import statistics
import sys

from river.datasets import WaterFlow

from streamcpd import detect

times, flows = zip(*((features["Time"], flow) for features, flow in WaterFlow()), strict=True)

result = detect(flows, times=times)
print(result, end="\n\n")

usual = statistics.median(flows)
for segment in result.segments:
    if (flow := segment.estimates["mean"]) < usual / 2:
        print(f"Low flow from {segment.start_time:%Y-%m-%d %H:%M} to {segment.end_time:%Y-%m-%d %H:%M}: {flow:.0f} l/s")

if len(sys.argv) > 1:
    result.plot().savefig(sys.argv[1])
