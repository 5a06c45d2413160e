"""A whole kernel: compile it with all its stages, and load it into this process."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment

from rpe_fast.kernels.compiler.compiling import lowered
from rpe_fast.kernels.compiler.targets import Target


class Compiled(NamedTuple):
    """A kernel's machine code, and what Numba needs to call it."""

    objects: list[bytes]
    descriptor: Any
    signature: Any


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
    from rpe_fast.kernels.compiler import background

    with global_compiler_lock, _no_garbage_collection():
        background.start_helpers()
        result = lowered(function, tuple(kinds), "kernel")
        names = result.fndesc
        background.want(result.library.callees(target))
        exported = names.mangled_name, names.llvm_cpython_wrapper_name, names.env_name
        own = result.library.emit({name: name for name in exported}, target)
        objects = [*background.finish(), own]
    names.typemap = names.calltypes = None  # large, and needed only for lowering
    return Compiled(objects, names, result.signature)


def load(compiled: Compiled, context: Any) -> Any:
    """The result that Numba's dispatcher would have got by compiling the kernel itself."""
    names = compiled.descriptor
    engine = context.codegen()._engine
    for code in compiled.objects:
        engine._ee.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    engine._defined_symbols |= {names.mangled_name, names.llvm_cpython_wrapper_name}
    library = context.codegen().create_library(names.qualname)
    library._finalized = True
    environment = Environment.from_fndesc(names)
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=context.get_executable(library, names, environment),
        library=library,
        signature=compiled.signature,
        objectmode=False,
        lifted=(),
        fndesc=names,
        environment=environment,
    )
