"""From LLVM code to machine code."""

from collections.abc import Mapping, Sequence
from typing import Any

import llvmlite.binding as llvm

from rpe_fast.kernels.compiler.targets import Target


def machine_code(
    modules: Sequence[str], exported: Mapping[str, str], target: Target, level: int
) -> bytes:
    """Link the modules, optimise them at `level`, and return an object file for the processor."""
    machine = _target_machine(*target, level)
    context = llvm.create_context()
    whole, *others = (llvm.parse_assembly(text, context) for text in modules)
    for other in others:
        whole.link_in(other)
    for symbol in (*whole.functions, *whole.global_variables):
        if symbol.name in exported:
            symbol.name = exported[symbol.name]
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    whole.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(level))
    builder.getModulePassManager().run(whole, builder)
    return bytes(machine.emit_object(whole))


def _target_machine(cpu: str, features: str, level: int) -> Any:
    """With the relocation and code models that Numba's engine loads."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, level, relocation, "jitdefault", jit=True)
