"""Runs the service under one config after another, as SIGHUP asks."""

from __future__ import annotations

import gc
import logging
import threading
from pathlib import Path

from streamcpd.config import Config, load_config
from streamcpd.errors import InputError
from streamcpd.logs import log_to_stderr, redacted
from streamcpd.service.run import Carried, run_service
from streamcpd.service.shutdown import Shutdown
from streamcpd.service.sizing import check_sizes

log = logging.getLogger(__name__)


class Supervisor:
    """``path`` is the file that the config came from, if any."""

    def __init__(self, config: Config, path: Path | None, shutdown: Shutdown, verbose: bool = False) -> None:
        self._config = self._wanted = config
        self._path, self._shutdown, self._verbose = path, shutdown, verbose
        self._secrets: set[str] = set()
        self._lock = threading.Lock()

    def run(self) -> None:
        """Until the input ends or a stop is requested."""
        self._hide_secrets(self._config)
        if self._path:
            self._shutdown.on_hangup(self._reload)
        carried, proven = Carried(), None
        while True:
            try:
                run_service(self._config, self._shutdown, carried)
            except InputError as error:
                if proven is None or carried.worked:
                    raise InputError(redacted(str(error), self._secrets)) from None
                self._refuse(error)
                self._config, proven = proven, None
                continue
            with self._lock:
                if not self._shutdown.reloading:
                    return
                proven = self._config if carried.worked else proven
                self._config, self._shutdown.reloading, carried.worked = self._wanted, False, False
            gc.unfreeze()
            gc.collect()  # the series of the worker before
            log.info("going on with the new config")

    def _reload(self) -> None:
        assert self._path
        with self._lock:
            try:
                config = load_config(self._path)
                self._hide_secrets(config)
                check_sizes(config.monitors, getattr(config.source, "step", None))
                if self._config.source.type == "stdin" and config.source != self._config.source:
                    raise InputError("source: standard input is half read, so this change needs a restart")
            except InputError as error:
                self._refuse(error)
            else:
                self._wanted, self._shutdown.reloading = config, True

    def _refuse(self, error: InputError) -> None:
        log.error("the new config cannot be used, so the old one stays in force: %s", error)

    def _hide_secrets(self, config: Config) -> None:
        self._secrets.update(config.secrets())
        log_to_stderr(self._secrets, self._verbose)
