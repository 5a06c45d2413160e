"""The passes from a kernel's bytecode to LLVM code: those of Numba's that kernels need.

Kernels have no closures, generators, array expressions or reference counts, so the passes for
those are left out, and with them the analysis of lifetimes that Numba repeats after each.
"""

from typing import Any

from numba.core import interpreter, ir_utils, typed_passes
from numba.core.analysis import dead_branch_prune
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.rewrites import ir_print, static_binop, static_getitem, static_raise
from numba.core.ssa import reconstruct_ssa

from rpe_fast.kernels.compiler.loops import LoopLowering

_REWRITES = (
    static_getitem.RewriteConstGetitems,
    static_binop.DetectStaticBinops,
    static_raise.RewriteConstRaises,
    ir_print.RewritePrintCalls,
    ir_print.DetectConstPrintArguments,
)


class _Interpreter(interpreter.Interpreter):  # type: ignore[misc]
    def post_process(self, peepholes: Any, code: Any) -> Any:
        """The peepholes are for `with`, `try`, lists, dicts and calls with stars."""
        return code


@register_pass(mutates_CFG=True, analysis_only=False)
class _Translate(FunctionPass):  # type: ignore[misc]
    """Read the bytecode, drop the branches that types rule out, mark constants, go into SSA."""

    _name = "rpe_fast_translate"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.func_ir = code = _Interpreter(state.func_id).interpret(state.bc)
        state.nargs = code.arg_count
        dead_branch_prune(code, state.args)
        for rewrite in (kind(state) for kind in _REWRITES):
            for label in code.blocks:
                while rewrite.match(code, code.blocks[label], None, None):
                    code.blocks[label] = rewrite.apply()
        state.func_ir = code = reconstruct_ssa(code)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeaveSsa(typed_passes.PreLowerStripPhis):  # type: ignore[misc]
    _name = "rpe_fast_leave_ssa"

    def run_pass(self, state: Any) -> bool:
        state.func_ir = code = self._strip_phi_nodes(state.func_ir)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lower(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "rpe_fast_lower"
    lowering_class = LoopLowering


def kernel_passes() -> Any:
    """The pipeline for a kernel or one of its callees."""
    passes = PassManager("kernel")
    for step in (
        _Translate,
        typed_passes.NopythonTypeInference,
        _LeaveSsa,
        _Lower,
        typed_passes.NoPythonBackend,
    ):
        passes.add_pass(step, step.name())
    passes.finalize()
    return passes
