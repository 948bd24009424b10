"""The work behind ``streamcpd detect``. Its parts share ``given``: the options that the user gave, by name."""

from streamcpd.cli.detection.steps import run

__all__ = ["run"]
