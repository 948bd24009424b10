"""Tests for at most one change in the serial dependence of a recorded series.

They are the three that Timon compares in "Change Point Detection in the Autocorrelation Function of Stationary Time
Series". For a stream or for many changes, use the detectors ``Autocovariance`` and ``TurningRate``.

Every test skips NaN, ``None`` and infinities, ignores the data's units, and gives the same p-value on every run.
"""

from streamcpd.cusum.outcome import CusumResult
from streamcpd.cusum.procedures import autocovariance_test, berkes_test, turning_rate_test

__all__ = ["CusumResult", "autocovariance_test", "berkes_test", "turning_rate_test"]
