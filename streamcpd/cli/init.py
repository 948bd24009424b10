"""``streamcpd init``."""

from pathlib import Path
from typing import Annotated

import typer

from streamcpd.cli.detect import option
from streamcpd.errors import InputError


def init(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="A table or a file of messages. - is standard input.", show_default=False),
    ] = None,
    output: Annotated[
        str, option("Output", "FILE", "Default: config.yaml. - is standard output.", "--output", "-o", "-c")
    ] = "config.yaml",
    force: Annotated[bool, option("Output", "", "Replace the file if it exists.", "--force")] = False,
    kafka: Annotated[
        str | None, option("Kafka", "HOST:PORT", "The brokers. Default: localhost:9092.", "--kafka", "-b")
    ] = None,
    topic: Annotated[
        list[str] | None, option("Kafka", "NAME", "The topic to sample. Repeatable.", "--topic", "-t")
    ] = None,
    client: Annotated[
        list[str] | None,
        option("Kafka", "NAME=VALUE", "A client option; '${NAME}' reads the environment. Repeatable."),
    ] = None,
    prometheus: Annotated[str | None, option("Prometheus", "URL", "The Prometheus to follow.")] = None,
    query: Annotated[
        list[str] | None, option("Prometheus", "PROMQL", "Also as NAME=PROMQL. Repeatable. Default: it chooses.")
    ] = None,
    step: Annotated[str | None, option("Prometheus", "DURATION", "The time between points. Default: 1m.")] = None,
    http_header: Annotated[
        list[str] | None, option("Prometheus", "'NAME: VALUE'", "Send this to it. Repeatable.")
    ] = None,
    alertmanager: Annotated[list[str] | None, option("Prometheus", "URL", "Send alerts here. Repeatable.")] = None,
    schema_registry: Annotated[
        str | None, option("Formats", "URL", "For Confluent's framing. A login is USER:PASSWORD@HOST.")
    ] = None,
    avro_schema: Annotated[str | None, option("Formats", "FILE", "For Avro that does not name its schema.")] = None,
    read: Annotated[
        list[str] | None, option("Formats", "NAME=VALUE", "How to read a table, as in date_order=dmy. Repeatable.")
    ] = None,
) -> None:
    """Write a config from a sample of a topic, a file or a Prometheus.

    Finds the format, the time, the keys and the counters, and tries the config on the sample. Joins no group.

    \b
    streamcpd init --kafka localhost:9092 --topic telemetry
    streamcpd init requests.jsonl -o requests.yaml
    streamcpd init --prometheus localhost:9090
    """
    if prometheus or query or step or http_header:
        if not prometheus:
            raise InputError("name the server too, as in `--prometheus localhost:9090`")
        if file or kafka or topic or client or schema_registry or avro_schema or read:
            raise InputError("with --prometheus, leave out the file and the options for Kafka and for formats")
    elif alertmanager:
        raise InputError("--alertmanager is for --prometheus. For this source, see the comments in the config")
    elif (file is None) == (not topic):
        raise InputError("name either a file or a topic, as in `streamcpd init --kafka localhost:9092 --topic metrics`")
    if (kafka or client) if file else read:
        raise InputError("--kafka and --client are for a --topic, and --read is for a file")
    if force and file and Path(file).exists() and Path(output).exists() and Path(output).samefile(file):
        raise InputError(f"--output {output}: that is the input")
    from streamcpd.logs import log_to_stderr
    from streamcpd.service.init import drafting, writing
    from streamcpd.service.init.prometheus import draft_for_prometheus
    from streamcpd.wording import printable

    if output != "-" and not force:
        writing.refuse_to_overwrite(Path(output))
    log_to_stderr([])
    given = {
        **({"path": file} if file else {"bootstrap_servers": writing.Verbatim(kafka or "localhost:9092")}),
        "topics": topic,
        "client": {name: writing.Verbatim(value) for name, value in _pairs("--client", client).items()},
        "read": _pairs("--read", read),
        "schema_registry": schema_registry and {"url": writing.Verbatim(schema_registry)},
        "avro_schema": avro_schema,
    }
    if prometheus:
        draft = draft_for_prometheus(prometheus, query or (), step, http_header or (), alertmanager or ())
    else:
        draft = (drafting.draft_for_file if file else drafting.draft_for_topics)({k: v for k, v in given.items() if v})
    for line in draft.findings:
        typer.echo(printable(line), err=output == "-")
    if output == "-":
        typer.echo(draft.text, nl=False)
        return
    private = any(secret in draft.text or not secret.isalnum() for secret in draft.config.secrets())
    writing.write_config(draft.text, Path(output), force, private)
    typer.echo(f"wrote {output}{', for you alone to read' * private}. Next: streamcpd run -c {output}")
    if prometheus or topic:
        typer.echo(f"To see first what it would have paged for: streamcpd backtest -c {output} --since 7d")


def _pairs(flag: str, options: list[str] | None) -> dict[str, str]:
    pairs = [option.partition("=") for option in options or ()]
    if not all(name and equals for name, equals, _ in pairs):
        raise InputError(f"{flag} must be NAME=VALUE")
    return {name: value for name, _, value in pairs}
