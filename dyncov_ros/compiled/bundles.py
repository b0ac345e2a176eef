"""Named tuples of arrays that compiled functions hand to each other as one pointer.

numba takes a tuple apart for every call, into seven arguments or more for each array. Writing and
optimising that code takes a third of the time to compile.
"""

import hashlib
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_Tuple = TypeVar("_Tuple", bound=type[tuple[Any, ...]])


def bundle(cls: _Tuple) -> _Tuple:
    """Kernels may read this named tuple's fields, but cannot make, unpack or return one."""

    def type_of(value: tuple[Any, ...], context: Any) -> _Bundle:
        return _Bundle(types.NamedTuple([typeof_impl(field, context) for field in value], cls))

    typeof_impl.register(cls)(type_of)
    return cls


class _Bundle(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        # numba puts this name into that of every function, and spelt out it takes kilobytes.
        digest = hashlib.sha256(f"{contents.fields} {contents}".encode()).hexdigest()[:16]
        super().__init__(f"{contents.instance_class.__name__}_{digest}")


@register_model(_Bundle)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bundle) -> None:
        super().__init__(manager, kind, manager.lookup(kind.contents).get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # Nothing writes to it, so LLVM may read a field once, ahead of a loop.
        value.add_attribute("noalias")
        size = cpu_target.target_context.get_abi_sizeof(value.type.pointee)
        value.attributes.dereferenceable = size
        return value


@unbox(_Bundle)
def _put_on_the_stack(kind: _Bundle, value: Any, context: Any) -> Any:
    contents = context.unbox(kind.contents, value)
    pointer = cgutils.alloca_once_value(context.builder, contents.value)
    return NativeValue(pointer, contents.is_error, contents.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Bundle

    def generic_resolve(self, kind: _Bundle, field: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(field)


@lower_getattr_generic(_Bundle)
def _read(context: Any, builder: Any, kind: _Bundle, pointer: Any, field: str) -> Any:
    index = kind.contents.fields.index(field)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
