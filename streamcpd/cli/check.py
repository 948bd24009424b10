"""``streamcpd check``."""

from __future__ import annotations

from pathlib import Path

import typer

from streamcpd.cli.run import ConfigPath


def check(config: ConfigPath = Path("config.yaml")) -> None:
    """Validate a config, and try its broker, topics or file.

    Shows what each monitor makes of some real messages. Writes nothing, and joins no group.
    """
    from streamcpd.config import load_config
    from streamcpd.logs import errors_without, log_to_stderr, redacted
    from streamcpd.service.check import check_config
    from streamcpd.wording import printable

    loaded = load_config(config)
    log_to_stderr(loaded.secrets())
    with errors_without(loaded.secrets()):
        for line in check_config(loaded):
            typer.echo(printable(redacted(line, loaded.secrets())))
    typer.echo(f"{config} is ready to run")
