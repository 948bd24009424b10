"""Records and arrays at raw addresses.

A kernel that is handed numpy arrays spends longer unpacking them than it spends on a sample. So it gets one address,
and finds the rest by offsets. A record is a numpy dtype, which lets Python read the same bytes. ``at(RECORD, base,
offset)`` gives a view whose fields are attributes, and ``view[i]`` is the i-th record from there.
No bounds are checked.
"""

from __future__ import annotations

import operator
import zlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)
from numba.np.numpy_support import from_dtype

from streamcpd.kernels.compiling import intrinsic
from streamcpd.kernels.lanes import WIDTH, lanes_type

View = Any
Floats = Any

INT, FLOAT = np.dtype("<i8"), np.dtype("<f8")
LANES = np.dtype((FLOAT, (WIDTH,)))

_INT64, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_RECORDS: dict[Any, np.dtype] = {}


def record(**fields: Any) -> np.dtype:
    """A record of ``INT``, ``FLOAT``, ``LANES``, other records, and short arrays written ``(INT, 5)``."""
    dtype = np.dtype([(name, np.dtype(kind)) for name, kind in fields.items()])
    _RECORDS[from_dtype(dtype)] = dtype
    return dtype


def words_in(dtype: np.dtype) -> int:
    return dtype.itemsize // 8


class _ViewType(types.Type):
    def __init__(self, dtype: np.dtype) -> None:
        self.record = dtype
        super().__init__(f"View{zlib.crc32(str(dtype.descr).encode()):08x}")


register_model(_ViewType)(models.OpaqueModel)


def _type_of(dtype: np.dtype) -> Any:
    if dtype == LANES:
        return lanes_type
    if dtype.subdtype:
        return types.CPointer(from_dtype(dtype.base))
    return _ViewType(dtype) if dtype.names else from_dtype(dtype)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ViewType

    def generic_resolve(self, view: Any, name: str) -> Any:  # type: ignore[override]
        return _type_of(view.record[name]) if name in view.record.names else None


def _field(context: Any, builder: Any, view: Any, pointer: Any, name: str) -> tuple[Any, Any, bool]:
    """A field's address and type, and whether its value is that address."""
    dtype, offset = view.record.fields[name]
    kind = _type_of(dtype)
    held, is_address = context.get_value_type(kind), isinstance(kind, _ViewType | types.CPointer)
    address = builder.gep(pointer, [_INT64(offset)], inbounds=True)
    return builder.bitcast(address, held if is_address else held.as_pointer()), kind, is_address


@lower_getattr_generic(_ViewType)
def _read(context: Any, builder: Any, view: Any, pointer: Any, name: str) -> Any:
    address, _, is_address = _field(context, builder, view, pointer, name)
    return address if is_address else builder.load(address, align=8)


@lower_setattr_generic(_ViewType)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    address, kind, _ = _field(context, builder, signature.args[0], args[0], name)
    builder.store(context.cast(builder, args[1], signature.args[1], kind), address, align=8)


type_callable(operator.getitem)(lambda _: lambda view, number: view if isinstance(view, _ViewType) else None)


@lower_builtin(operator.getitem, _ViewType, types.Integer)
def _step(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [builder.mul(args[1], _INT64(signature.args[0].record.itemsize))])


@intrinsic
def at(_: Any, dtype: Any, base: Any, offset: Any) -> Any:
    """The record, or the array of numbers, that lies ``offset`` bytes after a view, an array or an address."""
    held = dtype.dtype
    result = _ViewType(_RECORDS[held]) if isinstance(held, types.Record) else types.CPointer(held)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = (builder.inttoptr if isinstance(base, types.Integer) else builder.bitcast)(args[1], _BYTES)
        return builder.bitcast(builder.gep(start, [args[2]]), context.get_value_type(result))

    return result(dtype, base, types.int64), emit


def _copy_words(builder: Any, view: Any, source: Any, target: Any) -> None:
    cgutils.raw_memcpy(builder, target, source, _INT64(view.record.itemsize), 1)


@intrinsic
def borrow(_: Any, view: Any) -> Any:
    """A copy of a record for one loop. Since nothing else can reach it, the compiler keeps its fields in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            copy = builder.bitcast(builder.alloca(_INT64, words_in(view.record)), _BYTES)
        _copy_words(builder, view, args[0], copy)
        return copy

    return view(view), emit


@intrinsic
def give_back(_: Any, copy: Any, view: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _copy_words(builder, view, args[0], args[1])
        return context.get_dummy_value()

    return types.void(view, view), emit
