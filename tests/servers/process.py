"""What every test server needs: a port, a process, patience, and a verdict when it cannot be had."""

import os
import signal
import socket
import subprocess
import time
from pathlib import Path

CACHE = Path(__file__).resolve().parents[2] / ".cache"

_handed_out = set()


def free_port():
    """A loopback port that nothing listens on, and that this process has not handed out before."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def is_listening(port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0


def unavailable(what_to_install):
    """A server cannot be set up: a failure in CI, elsewhere a skip that says what to install."""
    import pytest

    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(what_to_install, pytrace=False)
    pytest.skip(what_to_install)


def wait_until(condition, what, timeout=120, interval=0.05):
    """Return the first true value of `condition()`. `what` names it in the error, and may be a function."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(interval)
    return value


class Process:
    """A child process whose output goes to the file `log`. Leaving the `with` block stops it."""

    def __init__(self, command, log, **popen_options):
        self.log = Path(log)
        with self.log.open("ab") as output:
            self._log_start = output.tell()
            options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output} | popen_options
            self.popen = self._launch([str(part) for part in command], **options)

    _launch = staticmethod(subprocess.Popen)

    @property
    def running(self):
        return self.popen.poll() is None

    def output(self):
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def wait_until(self, condition, what, timeout=120):
        """As `wait_until`, but it gives up as soon as the process has ended, and shows the end of its log."""

        def met():
            was_running = self.running
            if not (value := condition()) and not was_running:
                raise RuntimeError(f"exit status {self.popen.returncode} before {what}:\n{self.output()[-4000:]}")
            return value

        return wait_until(met, lambda: f"{what}:\n{self.output()[-4000:]}", timeout)

    def stop(self, how=signal.SIGTERM, timeout=60):
        """Send the signal, kill the process if that does not end it in time, and return its exit status."""
        self.popen.send_signal(how)
        try:
            return self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self):
        self.popen.kill()
        return self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()
