"""A built-in function that hands one Python number to a kernel.

numba's own entry point builds a tuple and converts each argument twice, which takes longer than the sample does.
"""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

Gate = Callable[[Any, Any], int]

DECLINED = -1
_PLAIN = (float, int, bool, np.float64, np.float32, np.int64, np.bool_)
_METH_FASTCALL = 0x80
_TYPE_AT, _BYTES_AT = object.__basicsize__ - ctypes.sizeof(ctypes.c_void_p), bytes.__basicsize__ - 1
_WORD, _DOUBLE = ir.IntType(64), ir.DoubleType()


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def gate_to(code: int, run: int) -> Gate:
    """``gate(x, time)`` calls the ``drive`` at ``code`` on the run at ``run``, which must outlive it.

    It gives ``DECLINED``, and does nothing, unless ``x`` is a plain number and ``time`` is one or ``None``.
    """
    return _new_function(ctypes.addressof(_definition()[0]), struct.pack("=qq", code, run), None)


def closed_gate(x: Any, time: Any) -> int:
    """A gate that declines everything."""
    return DECLINED


@cache
def _definition() -> tuple[_MethodDef, Any]:
    """With the engine that owns its code."""
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_module())), machine)
    engine.finalize_object()
    definition = _MethodDef(b"gate", engine.get_function_address("gate"), _METH_FASTCALL)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))  # gates read it as they die, even at shutdown
    return definition, engine


def _module() -> ir.Module:
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(_WORD, [_WORD] * 3), "gate")
    bound, arguments, _ = function.args
    builder = ir.IRBuilder(function.append_basic_block())

    def word(base: Any, offset: int) -> Any:
        return builder.load(builder.inttoptr(builder.add(base, _WORD(offset)), _WORD.as_pointer()))

    def call(code: Any, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return builder.call(builder.inttoptr(code, kind.as_pointer()), values)

    def python(name: str, result: Any, *values: Any) -> Any:
        return call(_WORD(ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value), result, *values)

    def decline() -> None:
        builder.ret(python("PyLong_FromLongLong", _WORD, _WORD(DECLINED)))

    def number(held: Any) -> Any:
        kind, other = word(held, _TYPE_AT), ir.IntType(1)(1)
        for plain in _PLAIN:
            other = builder.and_(other, builder.icmp_unsigned("!=", kind, _WORD(id(plain))))
        with builder.if_then(other, likely=False):
            decline()
        value = python("PyFloat_AsDouble", _DOUBLE, held)
        with builder.if_then(builder.fcmp_ordered("==", value, _DOUBLE(-1)), likely=False):
            overflowed = builder.icmp_unsigned("!=", python("PyErr_Occurred", _WORD), _WORD(0))
            with builder.if_then(overflowed):
                python("PyErr_Clear", ir.VoidType())
                decline()
        return value

    def drive(time: Any) -> None:
        outcome = call(word(bound, _BYTES_AT), _WORD, word(bound, _BYTES_AT + 8), x, time)
        builder.ret(python("PyLong_FromLongLong", _WORD, outcome))

    x = number(word(arguments, 0))
    with builder.if_then(builder.icmp_unsigned("==", word(arguments, 8), _WORD(id(None)))):
        drive(_DOUBLE(math.nan))
    drive(number(word(arguments, 8)))
    return module
