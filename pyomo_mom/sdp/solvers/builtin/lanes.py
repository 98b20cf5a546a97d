"""Arithmetic on 64 bytes of numbers at once: `WIDTH` in double precision, twice as many in single.

A value of this type exists only inside kernels. LLVM maps it to whatever vectors the CPU has.
Arrays are flat and contiguous, and no index is checked. A plain number stands for all lanes alike.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pyomo_mom.base.kernels.interpreter import interpret_as

WIDTH = 8

_INDEX = types.int64


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, WIDTH * 64 // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.count))


def _spread(builder: Any, number: Any, count: int) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, count)(None), number, _int(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, count)(None))


def _int(k: int) -> Any:
    return cgutils.int32_t(k)


def _llvm(builder: Any, name: str, vector: Any, result: Any, *values: Any, more: str = "") -> Any:
    """Call the version of one of LLVM's functions for a type of vector."""
    symbol = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}{more}"
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), values)


def _data(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, values[0]).data


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Point to the lanes at the index `values[1]` of the array `values[0]`, and give their type."""
    vector = context.get_value_type(_Lanes(signature.args[0].dtype))
    first = builder.gep(_data(context, builder, signature, values), [values[1]])
    return builder.bitcast(first, vector.as_pointer()), vector


def _mask(builder: Any, vector: Any, count: Any) -> Any:
    order = ir.VectorType(cgutils.int32_t, vector.count)(list(range(vector.count)))
    count = _spread(builder, builder.trunc(count, cgutils.int32_t), vector.count)
    return builder.icmp_signed("<", order, count)


def _load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, *rest: Any) -> Any:
        return builder.load(_address(context, builder, *rest)[0], align=4)

    return _Lanes(array.dtype)(array, _INDEX), generate


def _store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values)[0], align=4)

    return types.none(array, _INDEX, _Lanes(array.dtype)), generate


def _load_first(_: Any, array: Any, at: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, vector = _address(context, builder, signature, values)
        arguments = address, _int(4), _mask(builder, vector, values[2]), vector(None)
        return _llvm(builder, "masked.load", vector, vector, *arguments, more=".p0")

    return _Lanes(array.dtype)(array, _INDEX, _INDEX), generate


def _store_first(_: Any, array: Any, at: Any, count: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, vector = _address(context, builder, signature, values)
        whole = builder.icmp_signed(">=", values[2], values[2].type(vector.count))
        with builder.if_else(whole) as (plainly, masked):  # A masked store is slow on some CPUs.
            with plainly:
                builder.store(values[3], address, align=4)
            with masked:
                arguments = values[3], address, _int(4), _mask(builder, vector, values[2])
                _llvm(builder, "masked.store", vector, ir.VoidType(), *arguments, more=".p0")

    return types.none(array, _INDEX, _INDEX, _Lanes(array.dtype)), generate


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = builder.gep(_data(context, builder, signature, values), [values[2]])
    return [builder.gep(data, [builder.extract_element(values[1], _int(k))]) for k in range(WIDTH)]


def _collect(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
    found = context.get_value_type(signature.return_type)(None)
    for k, address in enumerate(addresses):
        found = builder.insert_element(found, builder.load(address), _int(k))
    return found


def _gather(_: Any, array: Any, starts: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        return _collect(context, builder, signature, addresses)

    return _Lanes(array.dtype)(array, starts, _INDEX), generate


def _scatter(_: Any, array: Any, starts: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for k, address in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(values[3], _int(k)), address)

    return types.none(array, starts, _INDEX, value), generate


def _load_across(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(_data(context, builder, signature, values), [values[1]])
        count = signature.return_type.count
        addresses = [builder.gep(first, [_int(k * count)]) for k in range(count)]
        return _collect(context, builder, signature, addresses)

    return _Lanes(array.dtype)(array, _INDEX), generate


def _prefetch(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, *rest: Any) -> None:
        address = builder.bitcast(_address(context, builder, *rest)[0], cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _int(0), _int(3), _int(1)])  # To read, soon, as data.

    return types.none(array, _INDEX), generate


def _width(_: Any, array: Any) -> Any:
    count = _Lanes(array.dtype).count
    return _INDEX(array), lambda context, *_: context.get_constant(_INDEX, count)


def _zeros(_: Any, array: Any) -> Any:
    kind = _Lanes(array.dtype)
    return kind(array), lambda context, *_: context.get_value_type(kind)(None)


def _sum(_: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0].type
        total = _llvm(
            builder, "vector.reduce.fadd", vector, vector.element, vector.element(-0.0), values[0]
        )
        total.fastmath.add("reassoc")
        return total

    return kind.dtype(kind), generate


def _lanewise(name: str) -> Any:
    return lambda context, builder, signature, values: _llvm(
        builder, name, values[0].type, values[0].type, *values
    )


def _define(operation: Any, instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        lanes = {kind for kind in (a, b) if not isinstance(kind, types.Float)}
        return kind if len(lanes) == 1 and isinstance(kind := lanes.pop(), _Lanes) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = signature.return_type
        operands = [
            value
            if kind == own
            else _spread(builder, context.cast(builder, value, kind, own.dtype), own.count)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda _: result)
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes):
        lower_builtin(operation, *kinds)(generate)


width_of: Any = intrinsic(_width)
"""The number of lanes for an array's type."""
zeros_as: Any = intrinsic(_zeros)
"""Zero in every lane, of an array's type."""
load: Any = intrinsic(_load)
"""`load(array, at)` is `array[at : at + width_of(array)]`."""
store: Any = intrinsic(_store)
load_first: Any = intrinsic(_load_first)
"""`load_first(array, at, count)` reads at most `count` numbers, and has zero in the other lanes."""
store_first: Any = intrinsic(_store_first)
gather: Any = intrinsic(_gather)
"""`gather(array, starts, at)` is `array[starts + at]`, for lanes of `starts` and doubles."""
scatter: Any = intrinsic(_scatter)
load_across: Any = intrinsic(_load_across)
"""Load one lane from each of as many vectors as there are lanes: a row of their transpose."""
prefetch: Any = intrinsic(_prefetch)
"""Ask for the lanes at an index to be brought into the cache. Any index is harmless."""
sum_of: Any = intrinsic(_sum)
sqrt: Any = intrinsic(lambda _, a: (a(a), _lanewise("sqrt")))
copysign: Any = intrinsic(lambda _, a, b: (a(a, a), _lanewise("copysign")))

_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _count(array: Any) -> int:
    return int(WIDTH * 8 // array.itemsize)


def _load_plainly(array: Any, at: int, count: int = 2 * WIDTH) -> Any:
    found = np.zeros(_count(array), array.dtype)
    part = array.ravel()[at : at + max(min(count, len(found)), 0)]
    found[: len(part)] = part
    return found


def _store_plainly(array: Any, at: int, count: int, value: Any) -> None:
    part = array.ravel()[at : at + max(min(count, len(value)), 0)]
    part[:] = value[: len(part)]


# In an uncompiled kernel, lanes are short arrays.
interpret_as(width_of, _count)
interpret_as(zeros_as, lambda array: np.zeros(_count(array), array.dtype))
interpret_as(load, _load_plainly)
interpret_as(store, lambda array, at, value: _store_plainly(array, at, len(value), value))
interpret_as(load_first, _load_plainly)
interpret_as(store_first, _store_plainly)
interpret_as(gather, lambda array, starts, at: array.take(starts + at))
interpret_as(scatter, lambda array, starts, at, value: array.put(starts + at, value))
interpret_as(load_across, lambda array, at: array[at :: _count(array)][: _count(array)].copy())
interpret_as(prefetch, lambda array, at: None)
interpret_as(sum_of, np.sum)
interpret_as(sqrt, np.sqrt)
interpret_as(copysign, np.copysign)
