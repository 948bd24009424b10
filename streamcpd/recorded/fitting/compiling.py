"""How the fit's loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from numba import njit

from streamcpd.kernels.runtime.notice import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compiles on first use, and keeps the result on disk where a folder can be written.

    It can allocate nothing: without numba's runtime it compiles sooner, and no array has its references counted.
    """
    announce_compiling()
    options |= {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return cast(Function, njit(function, cache=True, **options))
    except RuntimeError:
        return cast(Function, njit(function, **options))


helper = partial(compiled, no_cpython_wrapper=True)  # which only compiled code may call
