"""Pickles of the release a64e136 name modules under this one."""

from streamcpd.recorded.former import stand_in

stand_in(__name__)
