"""The page of incidents: served by any worker for the whole fleet, or written to a file for a backtest.

The ``recorder`` puts the series' ``excerpts`` on the ``shelf``, beside the pager's incidents. ``content`` reads the
shelf, and ``search`` the monitors.
"""

from streamcpd.views.page.app import FleetPage

__all__ = ["FleetPage"]
