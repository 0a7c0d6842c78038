"""Light stand-ins for named tuples and arrays inside the compiled steps.

Numba spreads a tuple of arrays into hundreds of arguments and builds a full array for each
slice, which multiplies both the compile time and the cost of a small solve. `by_reference`
passes a tuple as one pointer, and its arrays come out as bare views. They index as in NumPy,
except that indices are never negative, and a slice has no step and comes last.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    overload,
    register_model,
)

from tasks.compiled import builtin

Emitted = Any  # a value in the generated code


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    def field(self, name: str) -> tuple[int, Any]:
        """A field's position, and the type that it is read as."""
        index = self.target.fields.index(name)
        stored = self.target[index]
        if isinstance(stored, types.Array):
            if stored.layout != "C":
                raise TypeError(f"{name} must be a C-contiguous array")
            return index, View(stored.dtype, stored.ndim)
        return index, Reference(stored) if isinstance(stored, types.BaseNamedTuple) else stored

    @property
    def key(self) -> Any:
        return self.target.name  # it spells out every field, and is far quicker to hash


class View(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")

    def indexed(self, index: Any) -> Any:
        parts = index if isinstance(index, types.BaseTuple) else [index]
        left = self.ndim - sum(isinstance(part, types.Integer) for part in parts)
        return View(self.dtype, left) if left else self.dtype


register_model(Reference)(models.OpaqueModel)


@register_model(View)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, view: View) -> None:
        shape = types.UniTuple(types.intp, view.ndim)
        super().__init__(manager, view, [("data", types.CPointer(view.dtype)), ("shape", shape)])


@builtin
def by_reference(_: Any, record: Any) -> Any:
    """For an argument of the calling function, and valid until that function returns."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Emitted:
        return _untyped(builder, cgutils.alloca_once_value(builder, arguments[0]))

    return Reference(record)(record), emit


def _untyped(builder: Any, pointer: Emitted) -> Emitted:
    return builder.bitcast(pointer, ir.IntType(8).as_pointer())


def _make_view(context: Any, builder: Any, view: View, data: Emitted, shape: Emitted) -> Emitted:
    return cgutils.make_anonymous_struct(builder, [data, shape], context.get_value_type(view))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.field(name)[1]


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, owner: Reference, pointer: Any, name: str) -> Emitted:
    index, kind = owner.field(name)
    record = builder.bitcast(pointer, context.get_value_type(owner.target).as_pointer())
    address = cgutils.gep_inbounds(builder, record, 0, index)
    if isinstance(kind, Reference):
        return _untyped(builder, address)
    if not isinstance(kind, View):
        return builder.load(address)
    array = context.data_model_manager[owner.target[index]]
    data, shape = (
        builder.load(cgutils.gep_inbounds(builder, address, 0, array.get_field_position(part)))
        for part in ("data", "shape")
    )
    return _make_view(context, builder, kind, data, shape)


@infer_getattr
class _Shape(AttributeTemplate):  # type: ignore[misc]
    key = View

    def resolve_shape(self, view: View) -> Any:
        return types.UniTuple(types.intp, view.ndim)


@lower_getattr_generic(View)
def _read_shape(_context: Any, builder: Any, _view: View, value: Emitted, _name: str) -> Emitted:
    return builder.extract_value(value, 1)


@overload(len)
def _length(view: Any) -> Any:
    def first_axis(view: Any) -> Any:
        return view.shape[0]

    return first_axis if isinstance(view, View) else None


@infer_global(operator.getitem)
@infer_global(operator.setitem)
class _Indexing(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, _keywords: Any) -> Any:
        view, index, *assigned = arguments
        if not isinstance(view, View):
            return None
        if assigned:
            return signature(types.none, view, index, view.dtype)
        return signature(view.indexed(index), view, index)


def _locate(context: Any, builder: Any, call: Any, arguments: Any) -> tuple[Emitted, list[Emitted]]:
    """The address and the shape of view[index]."""
    kinds, parts = [call.args[1]], [arguments[1]]
    if isinstance(kinds[0], types.BaseTuple):
        kinds, parts = list(kinds[0]), cgutils.unpack_tuple(builder, parts[0])
    offset, shape = cgutils.intp_t(0), []
    for axis, size in enumerate(
        cgutils.unpack_tuple(builder, builder.extract_value(arguments[0], 1))
    ):
        offset = builder.mul(offset, size)
        if axis >= len(parts):
            shape.append(size)
        elif isinstance(kinds[axis], types.Integer):
            offset = builder.add(
                offset, context.cast(builder, parts[axis], kinds[axis], types.intp)
            )
        else:
            span = context.make_helper(builder, kinds[axis], parts[axis])
            stop = builder.select(builder.icmp_signed("<", span.stop, size), span.stop, size)
            offset = builder.add(offset, span.start)
            shape.append(builder.sub(stop, span.start))
    return builder.gep(builder.extract_value(arguments[0], 0), [offset]), shape


@lower_builtin(operator.getitem, View, types.Any)
def _get_item(context: Any, builder: Any, call: Any, arguments: Any) -> Emitted:
    address, shape = _locate(context, builder, call, arguments)
    if not shape:
        return builder.load(address)
    return _make_view(
        context, builder, call.return_type, address, cgutils.pack_array(builder, shape)
    )


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _set_item(context: Any, builder: Any, call: Any, arguments: Any) -> Emitted:
    builder.store(arguments[2], _locate(context, builder, call, arguments)[0])
    return context.get_dummy_value()
