"""Compile a kernel and all that it calls.

Numba optimises and emits every function by itself, and again inside each caller, so its time grows
with the depth of the calls. Here Numba stops at LLVM code. Each stage, with the small functions
inlined in it, then becomes one object file, which `background` makes while Numba carries on.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numba import config, types
from numba.core import cgutils, codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from rpe_fast.kernels.compiler.background import Emitter, Request
from rpe_fast.kernels.compiler.inference import typing_context
from rpe_fast.kernels.compiler.passes import kernel_passes
from rpe_fast.kernels.compiler.targets import Target

_emitted: dict[Request, bytes] = {}  # kernels share their stages
_under_way: list[tuple[Emitter, Target]] = []


class Compiled(NamedTuple):
    """A kernel's machine code, and what Numba needs to call it."""

    objects: list[bytes]
    descriptor: Any
    signature: Any


class _Code(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function's LLVM code, as text. With no `exported` names, it is inlined in its callers."""

    def __init__(self, name: str) -> None:
        super().__init__(registry.cpu_target.target_context.codegen(), name)
        self.modules: list[str] = []
        self.exported: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        if any(name.startswith("numba.dynamic.globals") for name in module.globals):
            raise TypeError(f"{self.name} holds an address, which cannot be kept on disk")
        self.modules.append(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def _inlined(self) -> dict[Any, None]:
        """This library and, in order and once each, those that go into its object file."""
        found: dict[Any, None] = {self: None}
        for callee in self._linking_libraries:
            if not isinstance(callee, _Code):
                found[callee] = None
            elif not callee.exported:
                found |= callee._inlined()
        return found

    def request(self, target: Target) -> Request:
        """What the backend needs to make this function's object file."""
        modules: list[str] = []
        for part in self._inlined():
            own = isinstance(part, _Code)
            modules += part.modules if own else [str(part._get_module_for_linking())]
        return tuple(modules), self.exported, *target, int(config.OPT)

    def with_callees(self) -> dict["_Code", None]:
        """Each function under this one that has an object file, and then this one."""
        found: dict[_Code, None] = {}
        for callee in dict.fromkeys(self._linking_libraries):
            if isinstance(callee, _Code):
                found |= callee.with_callees()
        return found | ({self: None} if self.exported else {})


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        return [kernel_passes()]


@functools.cache
def _lowered(function: Callable[..., Any], kinds: Any, role: str) -> Any:
    """Numba's result for a "kernel", a "stage" or an "inline" function. Its library is `_Code`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cfunc_wrapper = True
    flags.no_cpython_wrapper = role != "kernel"
    flags.release_gil = role == "kernel"
    flags.forceinline = role == "inline"
    flags.error_model = "numpy"
    flags.nrt = False
    typing = typing_context()
    context = registry.cpu_target.target_context.subtarget(typing_context=typing)
    code = _Code(function.__name__)
    result = _Compiler(typing, context, code, kinds, None, flags, {}).compile_extra(function)
    names = result.fndesc
    if role == "kernel":
        code.exported = names.mangled_name, names.llvm_cpython_wrapper_name, names.env_name
    elif role == "stage":
        code.exported = (names.mangled_name,)
        for emitter, target in _under_way:
            emitter.start(code.request(target))
    return result


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects that stay alive, and collecting only rescans them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def compile_kernel(function: Callable[..., Any], kinds: Any, target: Target) -> Compiled:
    """Compile a function that Python calls. Nothing is loaded, so any target will do."""
    emitter = Emitter(_emitted)
    with global_compiler_lock, _no_garbage_collection(), contextlib.closing(emitter):
        _under_way.append((emitter, target))
        try:
            result = _lowered(function, tuple(kinds), "kernel")
        finally:
            _under_way.pop()
        objects = emitter.finish([code.request(target) for code in result.library.with_callees()])
    result.fndesc.typemap = result.fndesc.calltypes = None  # large, and needed only for lowering
    return Compiled(objects, result.fndesc, result.signature)


def register_callee(function: Callable[..., Any], role: str) -> None:
    """Let compiled code call `function`, with all its arguments given by position."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError(f"pass the arguments of {function.__name__} by position")
            return _lowered(function, tuple(map(types.unliteral, kinds)), role).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _lowered(function, signature.args, role)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
