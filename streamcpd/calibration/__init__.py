"""Thresholds from a false-alarm budget, by tail formulas. Internal."""

from streamcpd.calibration.gumbel import GumbelLaw
from streamcpd.calibration.student import SlopeLaw, StudentLaw
from streamcpd.calibration.tails import Law
from streamcpd.calibration.thresholds import p_value, run_length, threshold_for_alpha, threshold_for_arl

__all__ = [
    "GumbelLaw",
    "Law",
    "SlopeLaw",
    "StudentLaw",
    "p_value",
    "run_length",
    "threshold_for_alpha",
    "threshold_for_arl",
]
