"""The arguments of ``streamcpd detect``. The work is in ``detection``, which ``--help`` does not load."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer


class OutputFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


def option(section: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, rich_help_panel=section)


_data = partial(option, "Which data")
_output = partial(option, "Output")
_source = partial(option, "Prometheus")
_finding = partial(option, "Detector")
_reading = partial(option, "Reading a file (found from the file unless given)")

READING = (
    *("encoding", "delimiter", "decimal", "header", "skip_rows", "sheet", "date_order", "time_format", "time_unit"),
    *("timezone", "missing", "units", "max_columns", "max_cell_bytes"),
)


def detect(
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="Delimited text, JSON, JSON Lines, Parquet or a workbook, compressed or not. - is standard input.",
            show_default=False,
        ),
    ] = None,
    column: Annotated[list[str] | None, _data("NAME", "The column of values. Repeat it for several.")] = None,
    time: Annotated[str | None, _data("NAME", "The column of times, or none to keep the rows' order.")] = None,
    key: Annotated[list[str] | None, _data("NAME", "A column that tells series apart, or none. Repeatable.")] = None,
    channel: Annotated[str | None, _data("NAME", "For joint_rate, the column that names an event's stream.")] = None,
    since: Annotated[str | None, _data("WHEN", "Start at this time, or this long before the end, as in 7d.")] = None,
    until: Annotated[str | None, _data("WHEN", "End at this time, or this long before the last row or now.")] = None,
    format: Annotated[
        OutputFormat, _output("table|json|csv", "How to print the changes. Default: table.")
    ] = OutputFormat.TABLE,
    min_effect: Annotated[
        str | None, _output("X|X%", "Report only changes this large: in the data's units, or of the value before.")
    ] = None,
    direction: Annotated[str | None, _output("up|down", "Report only changes this way.")] = None,
    plot: Annotated[Path | None, _output("FILE", "Draw the series and its changes: .png, .svg or .pdf.")] = None,
    report: Annotated[Path | None, _output("FILE", "Write one self-contained HTML page.")] = None,
    exit_code: Annotated[bool | None, _output("", "Exit with 1 if something is unusual.", "--exit-code")] = None,
    prometheus: Annotated[str | None, _source("URL", "Read from this Prometheus instead of a file.")] = None,
    query: Annotated[str | None, _source("PROMQL", "The series to read from Prometheus.")] = None,
    http_header: Annotated[list[str] | None, _source("'NAME: VALUE'", "Send this to Prometheus. Repeatable.")] = None,
    step: Annotated[
        str | None, _source("DURATION", "The time between points from Prometheus (1m), or a rate detector's grid.")
    ] = None,
    live: Annotated[
        bool | None,
        _finding("", "Feed the series to a live detector, and print all it raises, and when.", "--live"),
    ] = None,
    config: Annotated[
        Path | None, _finding("FILE", "Replay this config's monitors, and print all they raise.", "--config", "-c")
    ] = None,
    detector: Annotated[
        str | None,
        _finding(
            "NAME",
            "mean_variance, mean, rate, joint_rate, movement, autocovariance or turning_rate. "
            "Default: fit levels, trends and spreads in hindsight.",
        ),
    ] = None,
    alpha: Annotated[
        float | None, _finding("P", "The chance of any false change in the answer. Default: 0.05.")
    ] = None,
    arl: Annotated[str | None, _finding("N", "Instead of --alpha: samples (or time) between false changes.")] = None,
    threshold: Annotated[float | None, _finding("X", "Instead of --alpha: what the statistic must pass.")] = None,
    windows: Annotated[
        str | None, _finding("N,N", "Half-widths in samples, or for rates in time, as in 5m,1h.")
    ] = None,
    noise: Annotated[str | None, _finding("auto|iid", "iid assumes independent noise, as the papers do.")] = None,
    period: Annotated[str | None, _finding("N", "A season: samples, a duration such as 1d, or none.")] = None,
    region: Annotated[str | None, _finding("circle|ellipse|square", "For mean_variance.")] = None,
    covariance: Annotated[str | None, _finding("JSON", "For mean and joint_rate, as in '[[1,0],[0,4]]'.")] = None,
    eta: Annotated[float | None, _finding("X", "For joint_rate: the least gap between changes, in windows.")] = None,
    model: Annotated[str | None, _finding("linear|random", "For movement: the kind of walk.")] = None,
    max_lag: Annotated[int | None, _finding("N", "For autocovariance: the longest lag.")] = None,
    encoding: Annotated[str | None, _reading("NAME", "The file's encoding, such as cp1252.")] = None,
    delimiter: Annotated[str | None, _reading("CHAR", "What stands between cells: a character, tab or space.")] = None,
    decimal: Annotated[str | None, _reading(".|,", "The decimal mark.")] = None,
    header: Annotated[bool | None, _reading("", "Whether a row names the columns.", "--header/--no-header")] = None,
    skip_rows: Annotated[int | None, _reading("N", "Rows to pass over at the top.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "The workbook's sheet.")] = None,
    date_order: Annotated[str | None, _reading("dmy|mdy|ymd", "The order within dates such as 01/02/03.")] = None,
    time_format: Annotated[str | None, _reading("FORMAT", "The spelling of times, as for strptime.")] = None,
    time_unit: Annotated[str | None, _reading("UNIT", "Times are epochs in s, ms, us or ns, or excel dates.")] = None,
    timezone: Annotated[
        str | None, _reading("ZONE", "The zone of local times and of seasons, as in Asia/Tokyo.")
    ] = None,
    missing: Annotated[
        list[str] | None, _reading("TEXT", "A cell that means no value, such as -999. Repeatable.")
    ] = None,
    units: Annotated[list[str] | None, _reading("UNIT", "One to convert to, such as ms. Repeatable.")] = None,
    max_columns: Annotated[int | None, _reading("N", "Refuse a table with more columns. Default: 20,000.")] = None,
    max_cell_bytes: Annotated[int | None, _reading("N", "Refuse a longer cell. Default: 16,000,000.")] = None,
) -> None:
    """Find the changes in a file or in Prometheus's history.

    With no options, it finds the columns of times and values, and prints each change: when, what, from what to what,
    and how sure. It asks for an option where a file can be read in two ways.

    \b
    streamcpd detect latency.csv --plot latency.png
    streamcpd detect fleet.parquet --column cpu --key host --format csv
    streamcpd detect builds.csv --direction up --min-effect 10%
    streamcpd detect latency.csv --live
    streamcpd detect last-week.jsonl -c config.yaml
    streamcpd detect --prometheus localhost:9090 --query 'rate(errors_total[1m])' --since 7d
    """
    given = {name: value for name, value in locals().items() if value is not None and value != []}
    from streamcpd.cli.detection.steps import run

    if run(given) and exit_code:
        raise typer.Exit(1)
