"""Records and arrays at raw addresses.

A kernel that is handed numpy arrays spends longer unpacking them than it spends on a sample. So it gets one address,
and finds the rest by offsets. A record is a numpy dtype, which lets Python read the same bytes. ``at(RECORD, base,
offset)`` gives a view whose fields are attributes, and ``view[i]`` is the i-th record from there.
Bounds are checked only in tests: see ``bounds``.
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

from streamcpd.kernels.runtime import bounds
from streamcpd.kernels.runtime.compiling import intrinsic
from streamcpd.kernels.runtime.simd import WIDTH, lanes_type

View = Any
Floats = Any

INT, FLOAT = np.dtype("<i8"), np.dtype("<f8")
# An INT that may be negative, which a stored one otherwise must not be.
SIGNED = np.dtype("<i8", metadata={"signed": True})
LANES = np.dtype((FLOAT, (WIDTH,)))
# For what is kept in bulk and needs few digits. Kernels read them as INT and FLOAT.
SHORT, LOW_BITS, SINGLE = np.dtype("<u2"), np.dtype("<u4"), np.dtype("<f4")

_INT64, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_RECORDS: dict[Any, np.dtype] = {}


def record(**fields: Any) -> np.dtype:
    """A record of numbers, ``LANES``, other records, and short arrays written ``(INT, 5)``."""
    dtype = np.dtype([(name, np.dtype(kind)) for name, kind in fields.items()])
    _RECORDS[from_dtype(dtype)] = dtype
    return dtype


CELL = record(lanes=LANES)


def words_in(dtype: np.dtype) -> int:
    """The size of a record in numbers of 8 bytes."""
    return dtype.itemsize // 8


class _ViewType(types.Type):
    """Of a record, or of an array of numbers. A ``block`` is the record at the start of a run or a series."""

    def __init__(self, dtype: np.dtype, block: bool = False) -> None:
        self.record, self.block = dtype, block
        super().__init__(f"{'Block' if block else 'View'}{zlib.crc32(str(dtype.descr).encode()):08x}")


register_model(_ViewType)(lambda manager, kind: models.PrimitiveModel(manager, kind, bounds.POINTER))


def _is_number(dtype: np.dtype) -> bool:
    return dtype == LANES or not (dtype.names or dtype.subdtype)


def _type_of(dtype: np.dtype) -> Any:
    if dtype == LANES:
        return lanes_type
    if _is_number(dtype):
        return types.float64 if dtype.kind == "f" else types.int64
    return _ViewType(dtype.base)


def _slot(context: Any, builder: Any, dtype: np.dtype, pointer: Any, trusted: bool) -> tuple[Any, Any, int]:
    """The address of a number, the type in which it is held, and its alignment."""
    held = lanes_type if dtype == LANES else from_dtype(dtype)
    address = bounds.reach(builder, pointer, dtype.itemsize, trusted)
    return builder.bitcast(address, context.get_value_type(held).as_pointer()), held, 8 if dtype.itemsize >= 8 else 1


def _load(context: Any, builder: Any, dtype: np.dtype, pointer: Any, trusted: bool = False) -> Any:
    if not _is_number(dtype):
        return pointer
    address, held, align = _slot(context, builder, dtype, pointer, trusted)
    return context.cast(builder, builder.load(address, align=align), held, _type_of(dtype))


def _store(context: Any, builder: Any, dtype: np.dtype, pointer: Any, value: Any, kind: Any, trusted: bool) -> None:
    address, held, align = _slot(context, builder, dtype, pointer, trusted)
    builder.store(context.cast(builder, value, kind, held), address, align=align)


@infer_getattr
class _FieldTyping(AttributeTemplate):
    key = _ViewType

    def generic_resolve(self, view: Any, name: str) -> Any:  # type: ignore[override]
        return _type_of(view.record[name]) if name in (view.record.names or ()) else None


@lower_getattr_generic(_ViewType)
def _read_field(context: Any, builder: Any, view: Any, pointer: Any, name: str) -> Any:
    dtype, offset = view.record.fields[name]
    return _load(context, builder, dtype, bounds.moved(builder, pointer, _INT64(offset)), view.block)


@lower_setattr_generic(_ViewType)
def _write_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    view, kind = signature.args
    dtype, offset = view.record.fields[name]
    _store(context, builder, dtype, bounds.moved(builder, args[0], _INT64(offset)), args[1], kind, view.block)


@type_callable(operator.getitem)
def _item_type(_: Any) -> Any:
    return lambda view, number: _type_of(view.record) if isinstance(view, _ViewType) else None


@type_callable(operator.setitem)
def _set_item_type(_: Any) -> Any:
    return lambda view, number, value: types.void if isinstance(view, _ViewType) else None


def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    number = context.cast(builder, args[1], signature.args[1], types.int64)
    return bounds.moved(builder, args[0], builder.mul(number, _INT64(signature.args[0].record.itemsize)))


@lower_builtin(operator.getitem, _ViewType, types.Integer)
def _read_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _load(context, builder, signature.args[0].record, _item(context, builder, signature, args))


@lower_builtin(operator.setitem, _ViewType, types.Integer, types.Any)
def _write_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, _, kind = signature.args
    _store(context, builder, view.record, _item(context, builder, signature, args), args[2], kind, False)
    return context.get_dummy_value()


def _dtype_of(kind: Any) -> np.dtype:
    return _RECORDS[kind.dtype] if isinstance(kind.dtype, types.Record) else np.dtype(kind.dtype.name)


@intrinsic
def at(_: Any, dtype: Any, base: Any, offset: Any) -> Any:
    """The record, or the array of numbers, that lies ``offset`` bytes after a view, an array or an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(base, types.Integer):
            return bounds.moved(builder, bounds.pointer(builder, builder.inttoptr(args[1], _BYTES)), args[2])
        return (bounds.into_section if base.block else bounds.moved)(builder, args[1], args[2])

    return _ViewType(_dtype_of(dtype))(dtype, base, types.int64), emit


@intrinsic
def block_at(_: Any, dtype: Any, address: Any, section_map: Any) -> Any:
    """The record that heads a run or a series. ``section_map`` is the address of ``bounds.section_map``'s table."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return bounds.pointer(builder, builder.inttoptr(args[1], _BYTES), args[2])

    return _ViewType(_dtype_of(dtype), block=True)(dtype, types.int64, types.int64), emit


def emit_prefetch(builder: Any, address: Any) -> None:
    """Writes the instruction behind ``prefetch``."""
    flag = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [_BYTES, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
    builder.call(function, [builder.inttoptr(address, _BYTES), flag(0), flag(3), flag(1)])  # data, into all levels


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Asks for the line at an address to be cached. Any address will do."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit_prefetch(builder, args[0])
        return context.get_dummy_value()

    return types.void(types.int64), emit


def _copy_words(builder: Any, view: Any, source: Any, target: Any) -> None:
    size = view.record.itemsize
    cgutils.raw_memcpy(
        builder, bounds.reach(builder, target, size), bounds.reach(builder, source, size), _INT64(size), 1
    )


@intrinsic
def borrow(_: Any, view: Any) -> Any:
    """A copy of a record for one loop. Since nothing else can reach it, the compiler keeps its fields in registers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            address = builder.bitcast(builder.alloca(_INT64, words_in(view.record)), _BYTES)
        copy = bounds.pointer(builder, address)
        _copy_words(builder, view, args[0], copy)
        return copy

    return view(view), emit


@intrinsic
def give_back(_: Any, copy: Any, view: Any) -> Any:
    """Writes a borrowed record to where it came from."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _copy_words(builder, view, args[0], args[1])
        return context.get_dummy_value()

    return types.void(view, view), emit
