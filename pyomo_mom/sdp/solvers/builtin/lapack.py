"""SciPy's BLAS and LAPACK, callable from kernels on parts of arrays and with no copies.

The routines are linked by name, not by address, which is what lets Numba cache their callers.
Matrices are flat arrays in column-major order.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from pyomo_mom.base.kernels.interpreter import interpret_as

L, N, T, V = (ord(letter) for letter in "LNTV")

for _library, _routines in {
    "blas": ("dgemm", "sgemm", "dsyrk", "ssyrk"),
    "lapack": ("dpotrf", "dsyevd"),
}.items():
    for _name in _routines:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"pyomo_mom_{_name}", _address)


def _call(typing_context: Any, name: Any, arguments: Any) -> Any:
    """Call a routine as Fortran expects, with every argument by reference: `call("gemm", ...)`.

    The first array sets the precision.
    """
    if not isinstance(name, types.StringLiteral):
        return None
    real = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                wanted = real if isinstance(kind, types.Float) else types.int32
                number = context.cast(builder, value, kind, wanted)
                pointer = cgutils.alloca_once_value(builder, number)
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        symbol = f"pyomo_mom_{'d' if real == types.float64 else 's'}{name.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), pointers)
        return context.get_dummy_value()

    return types.none(name, arguments), generate


call: Any = intrinsic(prefer_literal=True)(_call)


def _call_plainly(name: str, arguments: tuple[Any, ...]) -> None:
    """Do as `call` does, through ctypes."""
    real = next(value.dtype for value in arguments if isinstance(value, np.ndarray))
    arrays = [
        value
        if isinstance(value, np.ndarray)
        else np.array(value, real if isinstance(value, float | np.floating) else np.int32)
        for value in arguments
    ]
    address = binding.address_of_symbol(f"pyomo_mom_{'d' if real == np.float64 else 's'}{name}")
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    routine(*(array.ctypes.data for array in arrays))


interpret_as(call, _call_plainly)
