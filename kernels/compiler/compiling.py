"""Compile one function, with the small functions that are inlined in it, to an object file.

Numba optimises and emits every function by itself, and again inside each caller, so its time grows
with the depth of the calls. Here Numba stops at LLVM code, and a caller needs only the annotated
result of a stage, so that stages compile once each, in any order and in any process.
"""

import functools
import typing
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import config, types
from numba.core import cgutils, codegen, compiler
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from rpe_fast.kernels.compiler import lanes, lowering
from rpe_fast.kernels.compiler.backend import machine_code
from rpe_fast.kernels.compiler.cache import entry_name
from rpe_fast.kernels.compiler.contexts import target_context, typing_context
from rpe_fast.kernels.compiler.passes import kernel_passes
from rpe_fast.kernels.compiler.targets import Target

Function = Callable[..., Any]

_ANNOTATED = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    lanes.Vec: lowering.vec_type,
    lanes.Mask: lowering.mask_type,
    lanes.Bits: lowering.bits_type,
}


class Job(NamedTuple):
    """A stage to compile."""

    function: Function
    kinds: tuple[Any, ...]
    target: Target
    symbol: str

    @property
    def linked_as(self) -> str:
        """Code for two targets may meet in one process, and they pass vectors differently."""
        return f"{self.symbol}.{zlib.crc32(repr(self.target).encode()):08x}"


class Unit(NamedTuple):
    """An object file, and the stages that it calls."""

    code: bytes
    callees: list[Job]


class Code(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function's LLVM code, as text."""

    def __init__(self, name: str) -> None:
        super().__init__(target_context().codegen(), name)
        self.modules: list[str] = []
        self.stages: dict[tuple[Function, Any], None] = {}  # that it calls, with argument types

    def add_ir_module(self, module: Any) -> None:
        if any(name.startswith("numba.dynamic.globals") for name in module.globals):
            raise TypeError(f"{self.name} holds an address, which cannot be kept on disk")
        self.modules.append(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def _parts(self) -> dict[Any, None]:
        """This library and, in order and once each, those that are linked into it."""
        found: dict[Any, None] = {self: None}
        for callee in dict.fromkeys(self._linking_libraries):
            found |= callee._parts() if isinstance(callee, Code) else {callee: None}
        return found

    def callees(self, target: Target) -> list[Job]:
        """The stages that this function's object file calls."""
        parts = (part for part in self._parts() if isinstance(part, Code))
        stages = dict.fromkeys(stage for part in parts for stage in part.stages)
        return [Job(*stage, target, _symbol(*stage)) for stage in stages]

    def emit(self, exported: dict[str, str], target: Target) -> bytes:
        """The object file, in which the `exported` symbols have the given new names."""
        exported = exported | {job.symbol: job.linked_as for job in self.callees(target)}
        modules: list[str] = []
        for part in self._parts():
            own = isinstance(part, Code)
            modules += part.modules if own else [str(part._get_module_for_linking())]
        return machine_code(modules, exported, target, int(config.OPT))


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        return [kernel_passes()]


@functools.cache
def lowered(function: Function, kinds: Any, role: str) -> Any:
    """Numba's result for a "kernel", a "stage" or an "inline" function. Its library is `Code`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cfunc_wrapper = True
    flags.no_cpython_wrapper = role != "kernel"
    flags.release_gil = role == "kernel"
    flags.forceinline = role == "inline"
    flags.error_model = "numpy"
    flags.nrt = False
    code = Code(function.__name__)
    pipeline = _Compiler(typing_context(), target_context(), code, kinds, None, flags, {})
    return pipeline.compile_extra(function)


def warm_up() -> None:
    """Import the rest of Numba's compiler."""
    target_context().refresh()


@functools.cache
def _symbol(function: Function, kinds: Any) -> str:
    """A stage's name in LLVM code. It differs wherever the stage's LLVM code could."""
    return entry_name(function, kinds, Target("any"))


def _type_of(annotation: Any) -> Any:
    if annotation in _ANNOTATED:
        return _ANNOTATED[annotation]
    if typing.get_origin(annotation) is tuple:
        return types.BaseTuple.from_types(list(map(_type_of, typing.get_args(annotation))))
    if hasattr(annotation, "_fields"):
        fields = list(map(_type_of, annotation.__annotations__.values()))
        return types.BaseTuple.from_types(fields, annotation)
    raise TypeError(f"a stage cannot return {annotation}")


def compile_stage(job: Job) -> Unit:
    """Compile a stage. In a helper, the symbol shows that its sources and settings are the same."""
    name = job.function.__name__
    if job.symbol != _symbol(job.function, job.kinds):
        raise RuntimeError(f"{name} would compile differently in this process")
    result = lowered(job.function, job.kinds, "stage")
    found = types.unliteral(result.signature.return_type)
    annotated = _type_of(job.function.__annotations__["return"])
    if found != annotated:
        raise TypeError(f"{name} returns {found}, but is annotated with {annotated}")
    code = result.library.emit({result.fndesc.mangled_name: job.linked_as}, job.target)
    return Unit(code, result.library.callees(job.target))


def _register(function: Function, result: Callable[[Any], Any], call: Function) -> None:
    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError(f"pass the arguments of {function.__name__} by position")
            plain = tuple(map(types.unliteral, kinds))
            return signature(result(plain), *plain)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)


def register_inline(function: Function) -> None:
    """Let compiled code call `function`, whose instructions then join its own."""

    def call(context: Any, builder: Any, called: Any, values: Any) -> Any:
        result = lowered(function, called.args, "inline")
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, values)

    _register(
        function, lambda kinds: lowered(function, kinds, "inline").signature.return_type, call
    )


def register_stage(function: Function) -> None:
    """Let compiled code call `function` in an object file of its own."""
    result = _type_of(function.__annotations__["return"])

    def call(context: Any, builder: Any, called: Any, values: Any) -> Any:
        context.active_code_library.stages[function, called.args] = None
        convention = context.call_conv
        shape = convention.get_function_type(result, called.args)
        callee = cgutils.get_or_insert_function(
            builder.module, shape, _symbol(function, called.args)
        )
        status, value = convention.call_function(builder, callee, result, called.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    _register(function, lambda _: result, call)
