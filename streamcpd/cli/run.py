"""``streamcpd run``."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamcpd.cli.detect import option
from streamcpd.errors import InputError

ConfigPath = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The service's YAML file.")]
_CONFIG = typer.Option("--config", "-c", metavar="FILE", help="The service's YAML file (config.yaml).")
_option = partial(option, "Without a config file")


def run(
    config: Annotated[Path | None, _CONFIG] = None,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Also log what the Kafka client does.")] = False,
    prometheus: Annotated[str | None, _option("URL", "Follow queries at this Prometheus.")] = None,
    query: Annotated[list[str] | None, _option("PROMQL", "What to follow, also as NAME=PROMQL. Repeatable.")] = None,
    step: Annotated[str | None, _option("DURATION", "The time between points (1m).")] = None,
    history: Annotated[str | None, _option("DURATION", "How much to read first (15d).")] = None,
    http_header: Annotated[list[str] | None, _option("'NAME: VALUE'", "Send this to Prometheus. Repeatable.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "The clock that seasons follow (UTC).")] = None,
    alertmanager: Annotated[list[str] | None, _option("URL", "Send alerts here. Repeatable.")] = None,
    listen: Annotated[str | None, _option("HOST:PORT", "Where to serve the page and metrics (127.0.0.1:9464).")] = None,
    external_url: Annotated[str | None, _option("URL", "The address by which others reach the page.")] = None,
    state: Annotated[Path | None, _option("FILE", "Keep the state here, to go on after a restart.")] = None,
) -> None:
    """Watch a stream: changes go to the sinks, alerts to Alertmanager, metrics to Prometheus.

    Runs until the input ends, or until Ctrl-C or SIGTERM. SIGHUP reloads the config.

    \b
    streamcpd run -c config.yaml
    streamcpd run --prometheus localhost:9090 --query 'rate(errors_total[5m])' --alertmanager localhost:9093
    """
    options = {name: value for name, value in locals().items() if value and name not in ("config", "verbose")}
    from streamcpd.service.shutdown import Shutdown

    shutdown = Shutdown()
    shutdown.install()  # before the imports, which take a second
    if not options:
        shutdown.on_hangup(lambda: None)  # The config has yet to be read.

    from streamcpd.config import load_config
    from streamcpd.config.options import config_from_options
    from streamcpd.service.reloading import Supervisor

    if options and config:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} is for a run without a file: leave out --config")
    path = None if options else config or Path("config.yaml")
    Supervisor(load_config(path) if path else config_from_options(options), path, shutdown, verbose).run()
