"""``streamcpd run``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from streamcpd.errors import InputError

ConfigPath = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The service's YAML file.")]


def run(
    config: ConfigPath = Path("config.yaml"),
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Also log what the Kafka client does.")] = False,
) -> None:
    """Watch a stream: changes go to the sinks, metrics to Prometheus.

    Runs until the input ends, or until Ctrl-C or SIGTERM.
    """
    from streamcpd.service.shutdown import Shutdown

    shutdown = Shutdown()
    shutdown.install()  # before the imports, which take a second

    from streamcpd.service.config import load_config
    from streamcpd.service.logs import log_to_stderr, redacted
    from streamcpd.service.run import run_service

    loaded = load_config(config)
    log_to_stderr(loaded.secrets(), verbose)
    try:
        run_service(loaded, shutdown)
    except InputError as error:
        raise InputError(redacted(str(error), loaded.secrets())) from None
