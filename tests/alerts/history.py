"""A real Prometheus that holds the past and the near future, so that a follower meets new samples as time passes."""

import numpy as np

from tests.servers.prometheus import backfill


def store(folder, series):
    """`series` maps a selector to its (times, values). NaN is no sample."""
    lines = [
        f"{name} {value:.6g} {at:.3f}"
        for name, (times, values) in series.items()
        for at, value in zip(times, values, strict=True)
        if not np.isnan(value)
    ]
    backfill(folder, "\n".join([*lines, "# EOF\n"]))
    return folder
