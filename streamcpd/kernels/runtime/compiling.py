"""How kernels are compiled and cached."""

from __future__ import annotations

import copy
import gc
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import extending, njit, types
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Context

from streamcpd.kernels.runtime.bounds import CHECKED
from streamcpd.kernels.runtime.notice import announce_compiling

# Kernels allocate nothing and raise nothing, so they need neither numba's runtime nor its checks for zero.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# They have no closures or contexts to inline, and no references to release.
_NEEDLESS_PASSES = {"WithLifting", "InlineClosureLikes", "InlineInlinables", "InlineOverloads", "IRLegalization"}
_REPEATED = (Context, "resolve_function_type"), (types.BaseFunction, "get_call_type"), (BaseContext, "get_abi_sizeof")

# numba's own annotation counts the typing context, which callers do not pass, as an argument.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class Compiled(NamedTuple):
    """A detector's ``drive``, without numba's dispatcher in front of it."""

    entry: Callable[[int, float, float], int]
    code: int  # its address as a C function


class _KernelLibrary(JITCodeLibrary):
    """A kernel's code, left as it is until a detector's ``drive`` links it in.

    numba would link its callees into it, optimise it and make machine code of it, again for every caller.
    """

    attributes: tuple[str, ...] = ()

    @property
    def codegen(self) -> Any:
        codegen: Any = copy.copy(self._codegen)
        codegen.set_env = lambda *_: None  # it writes into machine code, and only Python objects need it
        return codegen

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            for attribute in () if function.is_declaration else self.attributes:
                function.attributes.add(attribute)
            _leave_results_unset(function)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


def _leave_results_unset(function: Any) -> None:
    """numba zeroes the room for each call's result and error as a function begins, even for calls that are rare."""
    calls = (step for block in function.blocks for step in block.instructions if isinstance(step, ir.CallInstr))
    rooms = {id(room) for call in calls if call.callee.name.startswith("_ZN9streamcpd") for room in call.args[:2]}
    for entry in function.blocks[:1]:
        entry.instructions[:] = [
            step for step in entry.instructions if not (step.opname == "store" and id(step.operands[1]) in rooms)
        ]


class _DriveLibrary(JITCodeLibrary):
    """A detector's ``drive``, with each part once. As nothing else calls the parts, they are optimised for it."""

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in library._linking_libraries if isinstance(library, _KernelLibrary) else ():
                    visit(callee)
                callees_first[library] = None

        for library in self._linking_libraries:
            visit(library)
        self._linking_libraries[:] = reversed(callees_first)  # the linker leaves out what has no caller yet
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class _DriveCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *more: Any) -> None:
        library = _DriveLibrary(target.codegen(), "drive")
        library.enable_object_caching()
        super().__init__(typing, target, library, *more)


def _decorator(*attributes: str) -> Callable[[Any], Any]:
    class KernelCompiler(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *more: Any) -> None:
            library = _KernelLibrary(target.codegen(), "kernel")
            library.attributes = attributes
            super().__init__(typing, target, library, *more)

        def define_pipelines(self) -> Any:
            (pipeline,) = super().define_pipelines()
            pipeline.passes[:] = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS_PASSES]
            return [pipeline]

    return extending.register_jitable(
        **_OPTIONS, pipeline_class=KernelCompiler, no_cfunc_wrapper=True, no_rewrites=True
    )


# `inline` is for each tick's work and for what is short. `kernel` is for rare work. `bulk` is for loops that should
# be vectorised, and for what is due every few ticks. Calls of either are moved out of the way of a quiet tick.
inline = _decorator("alwaysinline")
kernel, bulk = _decorator("noinline", "cold", "optsize"), _decorator("noinline", "cold")


def named(closure: Any, *words: str) -> Any:
    """Gives a closure a symbol of its own, which tells it from its like in a profile or a traceback."""
    closure.__qualname__ = "_".join([closure.__name__, *words]).replace(".", "_")
    return closure


@contextmanager
def _rare_collections() -> Iterator[None]:
    """numba makes millions of objects that last, and the garbage collector would go through them again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 200_000))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _hashable(argument: Any) -> Any:
    return (*argument.items(),) if type(argument) is dict else (*argument,) if type(argument) is list else argument


@contextmanager
def _remembering(owner: type, name: str) -> Iterator[None]:
    """numba works out the same few answers, such as the type of a sum of two floats, a hundred thousand times."""
    ask, answers = getattr(owner, name), dict[Any, Any]()

    def remembered(*question: Any, **named: Any) -> Any:
        key = tuple(map(_hashable, (*question, *named.values())))
        if (answer := answers.get(key)) is None:
            answer = answers[key] = ask(*question, **named)
        return answer

    setattr(owner, name, remembered)
    try:
        yield
    finally:
        setattr(owner, name, ask)


@cache
def compiled(function: Any) -> Compiled:
    """Compiles a detector's ``drive``, or takes it from the cache."""
    # numba renews its cache only when the function's own file changes. The name makes every kernel file count.
    function.__qualname__ = f"{function.__name__}_{_fingerprint():08x}"
    signature = "int64(int64, float64, float64)"
    with global_compiler_lock, _rare_collections(), ExitStack() as stack:
        for owner, name in _REPEATED:
            stack.enter_context(_remembering(owner, name))
        announce_compiling()
        try:
            dispatcher = njit(signature, cache=True, pipeline_class=_DriveCompiler, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # no folder to cache in
            dispatcher = njit(signature, pipeline_class=_DriveCompiler, **_OPTIONS)(function)
    function.dispatcher = dispatcher  # owns the code
    result: Any = dispatcher.overloads[dispatcher.signatures[0]]
    return Compiled(result.entry_point, result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@cache
def _fingerprint() -> int:
    root = Path(__file__).parents[1]
    files = (path.relative_to(root).as_posix().encode() + path.read_bytes() for path in sorted(root.rglob("*.py")))
    return zlib.crc32(b"".join(files), CHECKED)


@intrinsic
def release_gil(_: Any) -> Any:
    """Lets other threads run, and gives what ``acquire_gil`` needs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).save_thread(), context.get_value_type(types.int64))

    return types.int64(), emit


@intrinsic
def acquire_gil(_: Any, thread: Any) -> Any:
    """Undoes ``release_gil``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        api = context.get_python_api(builder)
        api.restore_thread(builder.inttoptr(args[0], api.voidptr))
        return context.get_dummy_value()

    return types.void(types.int64), emit
