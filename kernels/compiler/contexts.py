"""Numba's contexts for typing and lowering, made quick for kernels.

To type `i + 1`, Numba asks every template that it has for `+`, and asks again at each use. Here it
asks once for each set of argument types. The commonest built-ins are emitted in place, where Numba
would compile a function for each.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, ClassVar

from numba import types
from numba.core import cpu, typing
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin, models, register_model

_NUMBERS = (types.Integer, types.Float, types.Boolean)


def _on_numbers(result: Callable[[Any, Any], Any], emit: Callable[..., Any]) -> Any:
    """A template for plain numbers. `result` gets the typing context and the arguments' types."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(emit)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if keywords or not kinds or not all(isinstance(kind, _NUMBERS) for kind in kinds):
                return None
            plain = [types.unliteral(kind) for kind in kinds]
            return signature(result(self.context, plain), *plain)

    infer_global(emit, types.Function(Template))
    lower_builtin(emit, types.VarArg(types.Any))(emit)
    return Template


def _extreme(beats: Any) -> Any:
    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return do_minmax(context, builder, called.args, values, beats)

    return _on_numbers(lambda context, kinds: context.unify_types(*kinds), emit)


def _truth(context: Any, builder: Any, called: Any, values: Any) -> Any:
    compare = builder.fcmp_unordered if called.args[0] in types.real_domain else builder.icmp_signed
    return compare("!=", values[0], values[0].type(0))


def _whole(context: Any, builder: Any, called: Any, values: Any) -> Any:
    return context.cast(builder, values[0], called.args[0], called.return_type)


_IN_PLACE = {
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    bool: _on_numbers(lambda *_: types.boolean, _truth),
    int: _on_numbers(
        lambda _, kinds: kinds[0] if kinds[0] in types.integer_domain else types.intp, _whole
    ),
}


class _Remembering(types.Function):  # type: ignore[misc]
    """A function that remembers the signature that it chose for each set of argument types."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._chosen: dict[Any, Any] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().get_call_type(context, args, kws)
        kinds = tuple(args)
        if kinds not in self._chosen:
            self._chosen[kinds] = super().get_call_type(context, args, kws)
        return self._chosen[kinds]


register_model(_Remembering)(models.OpaqueModel)


class _Context(typing.Context):  # type: ignore[misc]
    """Apart from Numba's own context, so that other compiled code in the process is unaffected."""

    def init(self) -> None:
        super().init()
        self._functions_seen: dict[Any, Any] = {}
        self.resolve_getattr = functools.cache(super().resolve_getattr)

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if isinstance(func, _Remembering):
            return func.get_call_type(self, args, kws)
        return super().resolve_function_type(func, args, kws)

    def resolve_value_type(self, val: Any) -> Any:
        if not callable(val):
            return super().resolve_value_type(val)
        if val not in self._functions_seen:
            kind = super().resolve_value_type(val)
            if val in _IN_PLACE:
                kind = _Remembering((_IN_PLACE[val],))
            elif type(kind) is types.Function:
                kind = _Remembering(kind.templates)
            self._functions_seen[val] = kind
        return self._functions_seen[val]


@functools.cache
def typing_context() -> Any:
    """The context that all kernels are typed in."""
    return _Context()


class _TargetContext(cpu.CPUContext):  # type: ignore[misc]
    """It remembers each function's instructions for each signature."""

    _found: ClassVar[dict[Any, Any]] = {}

    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        key = fn, sig
        if key not in self._found:
            self._found[key] = super().get_function(fn, sig, _firstcall)
        found = object.__new__(type(self._found[key]))
        found.__dict__ = self._found[key].__dict__ | {"_context": self}
        return found


@functools.cache
def target_context() -> Any:
    """The context that all kernels are lowered in. It shares Numba's registries."""
    context = cpu_target.target_context.subtarget(typing_context=typing_context())
    context.__class__ = _TargetContext
    return context
