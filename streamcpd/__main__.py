"""Runs the command line for ``python -m streamcpd``."""

from streamcpd.cli import main

if __name__ == "__main__":
    main()
