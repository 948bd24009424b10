"""How the fit's loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from streamcpd.kernels.runtime.notice import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compiles on first use, and keeps the result on disk where a folder can be written."""
    announce_compiling()
    try:
        return cast(Function, njit(function, cache=True, error_model="numpy", **options))
    except RuntimeError:
        return cast(Function, njit(function, error_model="numpy", **options))
