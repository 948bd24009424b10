"""Figures of what ``detect`` found, and a report in one HTML page. They need the extra ``plots``."""

from streamcpd.extras import require

require("plots", "Drawing")

from streamcpd.plots.figures import plot, save_plot  # noqa: E402
from streamcpd.plots.report import save_report  # noqa: E402

__all__ = ["plot", "save_plot", "save_report"]
