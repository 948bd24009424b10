import json

import polars as pl
import pytest
from typer.testing import CliRunner

from streamcpd.cli import app


class Detect:
    """Runs `streamcpd detect` in this process, on a frame, on the text of a file, or with `None` on no file."""

    def __init__(self, folder):
        self.path = folder / "data.csv"

    def __call__(self, data, *options, stdin=None):
        if isinstance(data, pl.DataFrame):
            data.write_csv(self.path)
        elif data is not None:
            self.path.write_bytes(data if isinstance(data, bytes) else data.encode())
        arguments = ["detect", *([] if data is None else [self.path]), *options]
        return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)

    def answer(self, data, *options, **more):
        done = self(data, *options, **more)
        assert done.exit_code == 0, done.stderr
        return done

    def events(self, data, *options, **more):
        return json.loads(self.answer(data, *options, "--format", "json", **more).stdout)

    def refusal(self, data, *options):
        """The message of a run that must end with status 2, one line on standard error, and no answer."""
        done = self(data, *options)
        assert (done.exit_code, done.stdout) == (2, "")
        [message] = done.stderr.splitlines()
        assert message.startswith("streamcpd: ")
        return message


@pytest.fixture
def unpainted(monkeypatch):
    """A report's figures are made but not laid out and painted, which takes seconds and has its own tests."""
    from streamcpd.plots import figures, report

    def made(draw, form, width):
        return bytes(len(figures._drawn(figures.Figure(), width, draw).axes))

    monkeypatch.setattr(report, "rendered", made)


@pytest.fixture
def detect(tmp_path):
    return Detect(tmp_path)
