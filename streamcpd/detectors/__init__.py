"""The detectors. ``DETECTORS`` maps the ``type`` of a config or a snapshot to its class.

>>> DETECTORS["mean_variance"](windows=(20, 40)).settings()["arl"]
40000.0
"""

from streamcpd.detectors.autocovariance import Autocovariance
from streamcpd.detectors.base import Detector
from streamcpd.detectors.joint_rate import JointRate
from streamcpd.detectors.mean import Mean
from streamcpd.detectors.mean_variance import MeanVariance
from streamcpd.detectors.movement import Movement
from streamcpd.detectors.rate import Rate
from streamcpd.detectors.turning_rate import TurningRate

_REGISTRY: tuple[type[Detector], ...] = (
    MeanVariance,
    Mean,
    Rate,
    JointRate,
    Movement,
    Autocovariance,
    TurningRate,
)  # fmt: skip
DETECTORS = {detector._type: detector for detector in _REGISTRY}

__all__ = [
    "DETECTORS",
    "Autocovariance",
    "Detector",
    "JointRate",
    "Mean",
    "MeanVariance",
    "Movement",
    "Rate",
    "TurningRate",
]
