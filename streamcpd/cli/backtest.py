"""``streamcpd backtest``."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcpd.cli.detect import option
from streamcpd.cli.progress import working
from streamcpd.cli.run import ConfigPath


class Listing(StrEnum):
    TABLE = "table"
    JSON = "json"


_option = partial(option, "Options")


def backtest(
    file: Annotated[str | None, typer.Argument(metavar="FILE", help="Read this in place of the source.")] = None,
    config: ConfigPath = Path("config.yaml"),
    since: Annotated[
        str | None, _option("WHEN", "A time, or how long before the end. Default: all, or 7d at Prometheus.")
    ] = None,
    until: Annotated[str | None, _option("WHEN", "A time, or how long before now or a file's last row.")] = None,
    format: Annotated[Listing, _option("table|json", "How to print the incidents. Default: table.")] = Listing.TABLE,
    report: Annotated[Path | None, _option("FILE", "Write the incidents and their charts as one HTML page.")] = None,
) -> None:
    """Show what a config would have paged for, from Prometheus, a topic or a file.

    It learns from the time before --since, and writes nothing to the sinks or the state.

    \b
    streamcpd backtest -c config.yaml --since 7d --report week.html
    streamcpd backtest -c config.yaml last-month.parquet --format json
    """
    given = {name: value for name, value in (("since", since), ("until", until)) if value is not None}
    with working() as show:
        show("Reading")
        from datetime import UTC

        from streamcpd.cli.detection.inputs import _span
        from streamcpd.cli.detection.usage import check_target
        from streamcpd.errors import InputError
        from streamcpd.service.backtest import backtest
        from streamcpd.views.backtest import as_json, as_table
        from streamcpd.views.page.report import BacktestReport

        def watch(result: Any, share: float) -> None:
            show("Replaying", round(1000 * share), 1000)
            if report:
                page.turn(result)

        if report:
            check_target("report", report, config)
            check_target("report", report, Path(file or config))
        page = BacktestReport()
        result = backtest(config, file, lambda newest: _span(given, newest, UTC), watch)
    print(as_json(result) if format == Listing.JSON else as_table(result))
    if report:
        try:
            report.write_text(page.html(result), "utf-8")
        except OSError as error:
            raise InputError(f"--report {report} cannot be written: {error.strerror}") from None
