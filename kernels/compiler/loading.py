"""Load a kernel's machine code into this process."""

from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler
from numba.core.environment import Environment

from rpe_fast.kernels.compiler.compiling import Compiled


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
