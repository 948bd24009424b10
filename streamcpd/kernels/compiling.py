"""How kernels are compiled and cached."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.extending import intrinsic, register_jitable

# Kernels allocate nothing and raise nothing, so they need neither numba's runtime nor its checks for zero.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

Entry = Callable[[int, float, float], int]

kernel: Callable[[Any], Any] = register_jitable(**_OPTIONS)
inline: Callable[[Any], Any] = register_jitable(**_OPTIONS, forceinline=True)


@cache
def compiled(function: Any) -> Entry:
    """The machine code of a detector's ``drive`` function, without numba's dispatcher in front of it."""
    # numba renews its cache only when the function's own file changes. The name makes every kernel file count.
    function.__qualname__ = f"{function.__name__}_{_fingerprint():08x}"
    signature = "int64(int64, float64, float64)"
    try:
        dispatcher = njit(signature, cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no folder to cache in
        dispatcher = njit(signature, **_OPTIONS)(function)
    function.dispatcher = dispatcher  # owns the code
    return dispatcher.overloads[dispatcher.signatures[0]].entry_point


@cache
def _fingerprint() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


@intrinsic
def release_gil(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).save_thread(), context.get_value_type(types.int64))

    return types.int64(), emit


@intrinsic
def acquire_gil(_: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        api = context.get_python_api(builder)
        api.restore_thread(builder.inttoptr(args[0], api.voidptr))
        return context.get_dummy_value()

    return types.void(types.int64), emit
