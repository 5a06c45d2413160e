"""From LLVM code to machine code.

Run as a script, this serves requests from `background`. It imports only llvmlite, to start quickly.
"""

import contextlib
import pickle
import sys
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm


def machine_code(
    modules: Sequence[str], exported: Sequence[str], cpu: str, features: str, level: int
) -> bytes:
    """Link the modules, optimise them at `level`, and return an object file for the processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = _target_machine(cpu, features, level)
    context = llvm.create_context()
    whole, *others = (llvm.parse_assembly(text, context) for text in modules)
    for other in others:
        whole.link_in(other)
    for symbol in (*whole.functions, *whole.global_variables):
        if not symbol.is_declaration and symbol.name not in exported:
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


def _serve() -> None:
    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(machine_code(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
