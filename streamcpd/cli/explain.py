"""The arguments of ``streamcpd explain``. The work is in ``detection``, which ``--help`` does not load."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcpd.cli.detect import READING, OutputFormat, detect, option

_SHARED = ("column", "time", "key", "prometheus", "query", "http_header", *READING)


def explain(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="Any file that detect reads. - is standard input.", show_default=False),
    ] = None,
    *,
    at: Annotated[
        str,
        option("When", "WHEN", "The window's start: a time, a time of day such as 14:05, or as in 30m before the end."),
    ],
    length: Annotated[str | None, option("When", "DURATION", "Its length. Default: up to the end.", "--for")] = None,
    since: Annotated[
        str | None,
        option(
            "When",
            "WHEN",
            "The start of the past that it is judged by. Default: 14d before it, or 8d with --prometheus.",
        ),
    ] = None,
    format: Annotated[
        OutputFormat, option("Output", "table|json|csv", "The table has the leading series, the others all.")
    ] = OutputFormat.TABLE,
    report: Annotated[
        Path | None, option("Output", "FILE", "Draw the leading series in one self-contained HTML page.")
    ] = None,
    exit_code: Annotated[
        bool | None, option("Output", "", "Exit with 1 if something is unusual.", "--exit-code")
    ] = None,
    step: Annotated[str | None, option("Prometheus", "DURATION", "The time between points. Default: 1m.")] = None,
    **shared: Any,
) -> None:
    """Say what moved in a window, worst first, judged against the time before.

    It prints what was expected and what was seen in each series, which labels the unusual ones share, and what moved
    first. With --exit-code it is a gate for a deploy.

    \b
    streamcpd explain --prometheus localhost:9090 --query 'rate(errors_total[5m])' --at 14:05 --for 30m
    streamcpd explain fleet.csv --key name,host --at 2025-03-05T14:05Z --exit-code
    streamcpd explain fleet.parquet --key host --at 1h --report last-hour.html
    """
    options = {"file": file, "at": at, "for": length, "since": since, "format": format, "report": report, "step": step}
    given = {name: value for name, value in (options | shared).items() if value is not None and value != []}
    from streamcpd.cli.detection.explaining import run

    if run(given) and exit_code:
        raise typer.Exit(1)


# typer reads the options from the signature, and those for the input are detect's own.
*_own, _ = inspect.signature(explain).parameters.values()
_inputs = [inspect.signature(detect).parameters[name].replace(kind=inspect.Parameter.KEYWORD_ONLY) for name in _SHARED]
explain.__signature__ = inspect.Signature([*_own, *_inputs])  # type: ignore[attr-defined]
explain.__annotations__ |= {parameter.name: parameter.annotation for parameter in _inputs}
