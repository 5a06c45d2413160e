"""The Numba types and LLVM instructions behind `lanes`.

Each operation is emitted straight into its caller. Operators written as overloads would each be
compiled as a function of their own, which costs seconds of the first run.
"""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from rpe_fast.kernels.compiler.targets import LANES

Function = TypeVar("Function", bound=Callable[..., Any])

_INT = ir.IntType(64)
_INT32 = ir.IntType(32)
_FLOAT = ir.DoubleType()
_VEC = ir.VectorType(_FLOAT, LANES)
_FIRST_LANE = ir.VectorType(_INT32, LANES)(None)


class _LaneType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(name)


class _VectorsType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Vectors")


vec_type = _LaneType("Vec", types.float64)
bits_type = _LaneType("Bits", types.int64)
mask_type = _LaneType("Mask", types.boolean)
vectors_type = _VectorsType()


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LaneType) -> None:
        element = manager.lookup(kind.scalar).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_FIELDS = ["address", "stride", *(["size"] if config.BOUNDSCHECK else [])]


@register_model(_VectorsType)
class _VectorsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorsType) -> None:
        rest = [(name, types.int64) for name in _FIELDS[1:]]
        super().__init__(manager, kind, [("address", types.CPointer(vec_type)), *rest])


@unbox(_VectorsType)  # type: ignore[untyped-decorator]
def _unbox_vectors(kind: _VectorsType, instance: Any, c: Any) -> Any:
    table = c.context.get_constant_undef(kind)
    for position, name in enumerate(_FIELDS):
        attribute = c.pyapi.object_getattr_string(instance, name)
        number = c.pyapi.long_as_longlong(attribute)
        c.pyapi.decref(attribute)
        field = number if position else c.builder.inttoptr(number, _VEC.as_pointer())
        table = c.builder.insert_value(table, field, position)
    return NativeValue(table)


@functools.cache
def _empty(element: Any) -> Any:
    """Shared, because a constant is slow to print the first time."""
    return ir.VectorType(element, LANES)(ir.Undefined)


class Call:
    """The arguments of one operation, with the builder that emits it."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.context = context
        self.builder = builder
        self.kinds = kinds
        self.values = values

    def scalar(self, position: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[position], self.kinds[position], kind)

    def wide(self, position: int, kind: _LaneType = vec_type) -> Any:
        """An argument in every lane, whether it came as a vector or as one number."""
        if self.kinds[position] == kind:
            return self.values[position]
        return self.spread(self.scalar(position, kind.scalar))

    def spread(self, value: Any) -> Any:
        empty = _empty(value.type)
        first = self.builder.insert_element(empty, value, _INT32(0))
        return self.builder.shuffle_vector(first, empty, _FIRST_LANE)

    def intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        shape = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, shape, f"llvm.{name}")
        return self.builder.call(function, arguments)

    def flat(self, row: Any, column: Any) -> Any:
        stride = self.builder.extract_value(self.values[0], 1)
        return self.builder.add(self.builder.mul(row, stride), column)

    def entry(self, index: Any) -> Any:
        """The address of an entry of the table in the first argument."""
        if config.BOUNDSCHECK:
            size = self.builder.extract_value(self.values[0], 2)
            with self.builder.if_then(self.builder.icmp_signed(">=", index, size), likely=False):
                self.context.call_conv.return_user_exc(self.builder, IndexError, ("past a table",))
        return self.builder.gep(self.builder.extract_value(self.values[0], 0), [index], True)

    def subscript(self) -> Any:
        if not isinstance(self.kinds[1], types.BaseTuple):
            return self.entry(self.scalar(1))
        parts = cgutils.unpack_tuple(self.builder, self.values[1])
        pair = Call(self.context, self.builder, self.kinds[1], parts)
        return self.entry(self.flat(pair.scalar(0), pair.scalar(1)))

    def element(self, index: Any, lane: Any) -> Any:
        start = self.builder.bitcast(self.entry(index), _FLOAT.as_pointer())
        return self.builder.gep(start, [lane], True)


Emitter = tuple[Any, Callable[[Call], Any]]


def _register(function: Any, emitter: Emitter, patterns: list[tuple[Any, ...]]) -> None:
    """Teach Numba `function` for the argument types that match one of the patterns."""
    result, emit = emitter

    def matches(kinds: Any, pattern: tuple[Any, ...]) -> bool:
        return len(kinds) == len(pattern) and all(
            want is types.Any or (isinstance(kind, want) if inspect.isclass(want) else kind == want)
            for kind, want in zip(kinds, pattern, strict=True)
        )

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if any(matches(kinds, pattern) for pattern in patterns):
                return signature(result, *map(types.unliteral, kinds))
            return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        value = emit(Call(context, builder, called.args, values))
        return context.get_dummy_value() if result is types.none else value

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def emitted_by(emitter: Emitter) -> Callable[[Function], Function]:
    """Give a declared function its instructions."""

    def declare(function: Function) -> Function:
        most = function.__code__.co_argcount
        counts = range(most - len(function.__defaults__ or ()), most + 1)
        _register(function, emitter, [(types.Any,) * count for count in counts])
        return function

    return declare


def _view(call: Call) -> Any:
    builder = call.builder
    table = call.values[0]
    index = call.flat(call.scalar(1), call.scalar(2) if len(call.values) > 2 else _INT(0))
    moved = builder.insert_value(table, builder.gep(builder.extract_value(table, 0), [index]), 0)
    if config.BOUNDSCHECK:
        moved = builder.insert_value(moved, builder.sub(builder.extract_value(table, 2), index), 2)
    return moved


def _collect(call: Call, address_of: Callable[[int], Any]) -> Any:
    """Eight plain loads, which beat AMD's gather instruction."""
    builder = call.builder
    result = _VEC(ir.Undefined)
    for lane in range(LANES):
        result = builder.insert_element(result, builder.load(address_of(lane)), _INT32(lane))
    return result


def _gather(call: Call) -> Any:
    def address(lane: int) -> Any:
        return call.element(call.builder.extract_element(call.values[1], _INT32(lane)), _INT(lane))

    return _collect(call, address)


def _scatter(call: Call) -> None:
    for lane in range(LANES):
        index, value = (call.builder.extract_element(call.values[i], _INT32(lane)) for i in (1, 2))
        call.builder.store(value, call.element(index, _INT(lane)))


def _fetch(call: Call) -> Any:
    builder = call.builder
    places = builder.bitcast(builder.extract_value(call.values[1], 0), _INT.as_pointer())

    def address(lane: int) -> Any:
        place = builder.load(builder.gep(places, [_INT(lane)], True))
        return builder.gep(call.element(_INT(0), _INT(lane)), [place], True)

    return _collect(call, address)


def _registers(call: Call) -> Any:
    with call.builder.goto_entry_block():
        start = call.builder.alloca(_VEC, 64)
    fields = [start, _INT(8), _INT(64)]
    return cgutils.pack_struct(call.builder, fields[: len(_FIELDS)])


def _put(call: Call) -> None:
    call.builder.store(call.scalar(3, types.float64), call.element(call.scalar(1), call.scalar(2)))


def _later(call: Call) -> Any:
    halves = ir.VectorType(_INT32, 2 * LANES)
    pair = [call.builder.bitcast(value, halves) for value in call.values]
    larger = call.intrinsic(f"smax.v{2 * LANES}i32", halves, *pair)
    return call.builder.bitcast(larger, call.values[0].type)


def _largest(call: Call) -> Any:
    top = call.intrinsic(f"vector.reduce.fmax.v{LANES}f64", _FLOAT, call.values[0])
    return call.builder.fptosi(top, _INT)


def _anywhere(call: Call) -> Any:
    return call.intrinsic(f"vector.reduce.or.v{LANES}i1", ir.IntType(1), call.values[0])


def _fenced(call: Call, value: Any) -> Any:
    """The value, hidden from LLVM's attempts to merge it with what uses it. This emits nothing."""
    return call.intrinsic(f"arithmetic.fence.v{LANES}f64", _VEC, value)


def _from_bits(call: Call) -> Any:
    """Unfenced, a later minimum would turn into slower integer instructions."""
    return _fenced(call, call.builder.bitcast(call.values[0], _VEC))


def _where(call: Call) -> Any:
    """Unfenced, `x[i] = where(m, y, x[i])` would be a masked store, which is very slow on AMD."""
    return _fenced(call, call.builder.select(call.wide(0, mask_type), call.wide(1), call.wide(2)))


view: Emitter = (vectors_type, _view)
with_columns: Emitter = (
    vectors_type,
    lambda c: c.builder.insert_value(c.values[0], c.scalar(1), 1),
)
get: Emitter = (types.float64, lambda c: c.builder.load(c.element(c.scalar(1), c.scalar(2))))
put: Emitter = (types.none, _put)
gather: Emitter = (vec_type, _gather)
scatter: Emitter = (types.none, _scatter)
fetch: Emitter = (vec_type, _fetch)
registers: Emitter = (vectors_type, _registers)
splat: Emitter = (vec_type, lambda c: c.wide(0))
where: Emitter = (vec_type, _where)
from_bits: Emitter = (vec_type, _from_bits)
present: Emitter = (mask_type, lambda c: c.builder.fcmp_ordered("ord", c.wide(0), c.wide(0)))
later: Emitter = (bits_type, _later)
anywhere: Emitter = (types.boolean, _anywhere)
largest: Emitter = (types.int64, _largest)


def choose(comparison: str) -> Emitter:
    """A minimum or maximum in the form that is one instruction on x86."""

    def emit(call: Call) -> Any:
        first, second = call.wide(0), call.wide(1)
        wins = call.builder.fcmp_ordered(comparison, first, second)
        return call.builder.select(wins, first, second)

    return vec_type, emit


def builtin(name: str) -> Emitter:
    """One of LLVM's floating-point intrinsics."""
    full_name = f"{name}.v{LANES}f64"
    return vec_type, lambda c: c.intrinsic(full_name, _VEC, *map(c.wide, range(len(c.values))))


def convert(instruction: str, kind: _LaneType) -> Emitter:
    """A cast to another kind of lane."""
    return kind, lambda c: getattr(c.builder, instruction)(
        c.values[0], c.context.get_value_type(kind)
    )


def _binary(names: str, kind: _LaneType, result: _LaneType, instruction: str, *first: str) -> None:
    def emit(call: Call) -> Any:
        return getattr(call.builder, instruction)(*first, call.wide(0, kind), call.wide(1, kind))

    plain = types.Boolean if kind is mask_type else types.Number
    for name in names.split():
        patterns = [(kind, kind), (kind, plain), (plain, kind)]
        _register(getattr(operator, name), (result, emit), patterns)


def _register_operators() -> None:
    for name, instruction in {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}.items():
        _binary(f"{name} i{name}", vec_type, vec_type, f"f{instruction}")
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _binary(name, vec_type, mask_type, "fcmp_ordered", symbol)
    for name in ("add", "sub", "mul", "and_", "or_", "xor"):
        _binary(f"{name} i{name.rstrip('_')}", bits_type, bits_type, name)
    _binary("lshift", bits_type, bits_type, "shl")
    _binary("rshift", bits_type, bits_type, "lshr")
    _binary("and_ iand", mask_type, mask_type, "and_")
    _binary("or_ ior", mask_type, mask_type, "or_")

    def invert(call: Call) -> Any:
        return call.builder.xor(call.values[0], call.spread(cgutils.true_bit))

    def store(call: Call) -> None:
        call.builder.store(call.wide(2), call.subscript())

    _register(operator.invert, (mask_type, invert), [(mask_type,)])
    _register(operator.neg, (vec_type, lambda c: c.builder.fneg(c.values[0])), [(vec_type,)])
    _register(abs, builtin("fabs"), [(vec_type,)])
    subscripts = [(vectors_type, types.Integer), (vectors_type, types.BaseTuple)]
    _register(operator.getitem, (vec_type, lambda c: c.builder.load(c.subscript())), subscripts)
    _register(operator.setitem, (types.none, store), [(*index, types.Any) for index in subscripts])


_register_operators()
