"""Whether a config's detectors fit the memory at hand, and their periods the samples."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from streamcpd.config import MonitorConfig
from streamcpd.detectors.periods import check_period
from streamcpd.detectors.traits import Traits
from streamcpd.errors import InputError
from streamcpd.ingest.limits import MORE_MEMORY, in_bytes, memory_at_hand

log = logging.getLogger(__name__)

FEWEST_SERIES = 10  # for a monitor that has keys
_LARGE_SERIES = 1 << 20  # Below this it is the number of series that counts, and `max_series` bounds that.


def check_sizes(monitors: Sequence[MonitorConfig], step: float | None = None) -> None:
    """Raises ``InputError`` if there is no room for a few series of each. ``step`` is the source's, if it has one."""
    room = at_hand = memory_at_hand()
    for monitor in monitors:
        traits = Traits(monitor.build_detector())
        size = traits.lay_out(traits.width or monitor.width)[0].series_size
        most = monitor.max_series if monitor.has_keys else 1
        few, each = min(most, FEWEST_SERIES), f"monitor {monitor.name}: its windows take {in_bytes(size)} a series"
        if few * size > room:
            fewer = ", or lower max_series" * (few > 1)
            others = " beside the other monitors" * (room < at_hand)
            raise InputError(
                f"{each}, and {few} would not fit in the {in_bytes(at_hand)} of memory at hand{others}. "
                f"Shorten the windows{fewer}. {MORE_MEMORY}"
            )
        if size > _LARGE_SERIES and most * size > room:
            log.warning("%s, so there is memory for %s series. Set max_series below that", each, f"{room // size:,.0f}")
        room -= few * size
        check_period(traits.season(), monitor.every or step)
