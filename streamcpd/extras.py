"""The optional packages, as pyproject.toml groups them."""

import sys
from importlib import import_module

from streamcpd.errors import InputError

MODULES = {
    "avro": ("fastavro", "cramjam"),
    "excel": ("python_calamine",),
    "kerberos": ("gssapi",),
    "msk": ("botocore",),
    "otlp": ("opentelemetry.proto",),
    "plots": ("matplotlib", "jinja2"),
}


class MissingExtra(ImportError, InputError):
    """An ``ImportError`` to a program, and a plain message on the command line."""


def require(extra: str, purpose: str) -> None:
    for module in MODULES[extra]:
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            if not module.startswith(error.name or "?"):
                raise
            command = f'{sys.executable} -m pip install ".[{extra}]"'
            raise MissingExtra(f"{purpose} needs {module}. In your clone of streamcpd, run: {command}") from None
