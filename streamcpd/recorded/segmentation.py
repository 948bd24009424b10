"""Pickles of the release 90509ee name modules under this one."""

from streamcpd.recorded.former import stand_in

stand_in(__name__)
