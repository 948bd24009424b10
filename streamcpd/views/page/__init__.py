"""The worker's page: what is unusual now, recent changes, a search, and a chart of each series."""

from streamcpd.views.page.app import Page

__all__ = ["Page"]
