"""Changes in a series that is already recorded."""

from streamcpd.recorded.detection import detect
from streamcpd.recorded.result import Result
from streamcpd.recorded.segment import Segment

__all__ = ["Result", "Segment", "detect"]
