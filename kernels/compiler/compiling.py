"""Compile a kernel and all that it calls as one unit.

Numba optimises and emits every function by itself, and again inside each caller, so its time grows
with the depth of the calls. Here a callee stays as plain LLVM code until its kernel is linked.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, compiler, registry
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a callee, which is only tidied."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder(opt=0)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel. Its callees are private, so their unused arguments are dropped."""

    _optimize_functions = _Part._optimize_functions

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's usual pipeline, into a `_Whole`."""

    def define_pipelines(self) -> Any:
        if self.state.library is None:
            self.state.library = _Whole(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()
        return super().define_pipelines()


def register_callee(function: Callable[..., Any], always_inline: bool) -> None:
    """Let compiled code call `function`, with all its arguments given by position."""
    compiled: dict[Any, Any] = {}

    def compile_for(kinds: Any) -> Any:
        if kinds not in compiled:
            target = registry.cpu_target
            flags = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.error_model = "numpy"
            flags.nrt = False
            flags.forceinline = always_inline
            part = _Part(target.target_context.codegen(), function.__name__)
            contexts = target.typing_context, target.target_context
            result = compiler.compile_extra(*contexts, function, kinds, None, flags, {}, part)
            if not always_inline:
                part.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
            compiled[kinds] = result
        return compiled[kinds]

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if keywords:
                raise TypeError(f"pass the arguments of {function.__name__} by position")
            return compile_for(tuple(map(types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compile_for(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
