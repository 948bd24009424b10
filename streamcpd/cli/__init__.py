"""The ``streamcpd`` command. Its modules import anything heavy inside a function, so that ``--help`` is quick."""

from streamcpd.cli.app import app, main

__all__ = ["app", "main"]
