"""Numba's lowering, with plainer loops: quicker to compile, and not unrolled unless constant."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, lowering
from numba.core import ir as numba_ir


class LoopLowering(lowering.Lower):  # type: ignore[misc]
    """A `range` becomes a counter and a comparison, a fifth of Numba's instructions for it."""

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self.typeof(expr.value.name) == types.range_state64_type:
            start, stop, step = cgutils.unpack_tuple(self.builder, self.loadvar(expr.value.name), 3)
            counter = cgutils.alloca_once_value(self.builder, start)
            return cgutils.pack_struct(self.builder, [counter, stop, step, counter])
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._next(*cgutils.unpack_tuple(self.builder, self.loadvar(expr.value.name), 3))
        if expr.op in ("pair_first", "pair_second") and resty in (types.int64, types.boolean):
            return self.builder.extract_value(
                self.loadvar(expr.value.name), int(expr.op == "pair_second")
            )
        return super().lower_expr(resty, expr)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Only a power has a version for constants, so no other need look for one."""
        if op in (operator.pow, operator.ipow):
            return super().lower_binop(resty, expr, op)
        called = self.fndesc.calltypes[expr]
        function = self.context.typing_context.resolve_value_type(op)
        chosen = function.get_call_type(self.context.typing_context, called.args, {})
        values = list(map(self._cast_var, (expr.lhs, expr.rhs), called.args))
        result = self.context.get_function(function, chosen)(self.builder, values)
        return self.context.cast(self.builder, result, called.return_type, resty)

    def _next(self, counter: Any, stop: Any, step: Any) -> Any:
        builder = self.builder
        value = builder.load(counter)
        builder.store(builder.add(value, step, flags=["nsw"]), counter)
        rising = builder.icmp_signed(">", step, step.type(0))
        before, after = (builder.icmp_signed(sign, value, stop) for sign in "<>")
        return cgutils.pack_struct(builder, [value, builder.select(rising, before, after)])

    def pre_lower(self) -> None:
        """Align the stack, or vectors that spill to it would straddle cache lines."""
        super().pre_lower()
        if "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")
            self.function.attributes.alignstack = 64

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        self._label = next(label for label, other in self.blocks.items() if other is block)

    def lower_inst(self, inst: Any) -> None:
        """Keep LLVM from unrolling a loop of unknown length, which spills its vector registers."""
        if not isinstance(inst, numba_ir.Jump) or inst.target > self._label:
            super().lower_inst(inst)
            return
        # This emits nothing, but keeps the jump from merging with that of an inner loop.
        shape = ir.FunctionType(ir.VoidType(), [])
        self.builder.call(cgutils.get_or_insert_function(self.module, shape, "llvm.sideeffect"), [])
        hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        hints = ir.MDValue(self.module, [], str(len(self.module.metadata)))
        hints.operands = (hints, hint)  # LLVM knows a loop's hints by this reference to itself
        self.builder.branch(self.blkmap[inst.target]).set_metadata("llvm.loop", hints)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """Without the zeros that only reference counts need, or the sizes for a debugger."""
        with self.builder.goto_entry_block():
            return self.builder.alloca(lltype, name=name)
