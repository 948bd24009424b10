"""What only a real process shows: terminals, pipes and imports."""

import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.cli.samples import fleet

COMMAND = [sys.executable, "-m", "streamcpd"]


@pytest.fixture
def path(tmp_path):
    fleet({"köln": 200, "bonn": 400}).write_csv(tmp_path / "data.csv")
    return tmp_path / "data.csv"


def run(*arguments, stdout=subprocess.DEVNULL):
    """The exit status, the modules that were imported, and what else stands on standard error."""
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)
    lines = done.stderr.splitlines()
    modules = {line.rpartition("|")[2].strip() for line in lines}
    return done.returncode, modules, [line for line in lines if not line.startswith("import time:")]


def test_help_loads_nothing_heavy():
    status, modules, _ = run("--help")
    assert status == 0 and "typer" in modules
    assert not modules & {"numpy", "numba", "polars", "river", "pydantic", "kafka", "rich"}


def test_progress_goes_to_the_terminal_and_the_answer_to_the_pipe(path):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "ascii"}
    with subprocess.Popen(
        [*COMMAND, "detect", path], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as child:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux ends a terminal with an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        answer = child.stdout.read()
    assert child.returncode == 0
    assert b"Reading" in shown and b"Detecting in 2 series" in shown
    assert b"k\\xf6ln" in answer and b"\x1b" not in answer


def test_a_closed_pipe_ends_it_quietly_and_it_loads_only_what_it_needs(path):
    reader, writer = os.pipe()
    os.close(reader)
    status, modules, complaints = run("detect", path, "--key", "host", stdout=writer)
    os.close(writer)
    assert (status, complaints) == (141, [])
    assert {"polars", "streamcpd.recorded.fitting.fit"} <= modules
    assert not modules & {"matplotlib", "pandas", "kafka", "scipy.stats", "scipy.signal", "rich", "streamcpd.config"}


def test_it_does_not_wait_for_a_file_to_be_typed():
    screen, terminal = pty.openpty()
    done = subprocess.run([*COMMAND, "detect"], stdin=terminal, capture_output=True, text=True, timeout=60)
    os.close(screen)
    os.close(terminal)
    assert done.returncode == 2 and done.stderr.startswith("streamcpd: name a file")
