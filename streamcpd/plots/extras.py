"""The optional packages."""

from importlib import import_module
from types import ModuleType

from streamcpd.errors import InputError


class MissingExtra(ImportError, InputError):
    """An ``ImportError`` to a program, and a plain message on the command line."""


def require(package: str, purpose: str) -> ModuleType:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise MissingExtra(f"{purpose} needs {package}. Install it with: pip install 'streamcpd[all]'") from None
