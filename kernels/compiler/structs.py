"""Named tuples that compiled code passes by address.

Numba passes a tuple field by field. A workspace has about a hundred, so that its calls are slow to
compile and to run.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Kind = TypeVar("Kind", bound=type[tuple[Any, ...]])


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: Any) -> None:
        self.fields = fields  # the tuple's usual type
        super().__init__(f"&{fields}")

    @property
    def mangling_args(self) -> Any:
        return self.fields.instance_class.__name__, ()


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        names = kind.fields.fields
        return kind.fields[names.index(name)] if name in names else None


@lower_getattr_generic(_StructType)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, kind: _StructType, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(kind.fields).as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, whole, 0, kind.fields.fields.index(name)))
    # A tuple never changes, so the load may move out of loops that store elsewhere.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


@unbox(_StructType)  # type: ignore[untyped-decorator]
def _unbox_struct(kind: _StructType, instance: Any, c: Any) -> Any:
    fields = c.unbox(kind.fields, instance)
    address = c.builder.bitcast(
        cgutils.alloca_once_value(c.builder, fields.value), cgutils.voidptr_t
    )
    return NativeValue(address, fields.is_error, fields.cleanup)


def struct(kind: Kind) -> Kind:
    """Declare a named tuple that Python makes and kernels only read, field by name.

    Its fields must always have the same types, which are worked out once.
    """
    found: list[Any] = []

    def remembered(value: Any, context: Any) -> Any:
        if not found:
            found.append(_StructType(typeof_impl.dispatch(tuple)(value, context)))
        return found[0]

    typeof_impl.register(kind, remembered)
    return kind
