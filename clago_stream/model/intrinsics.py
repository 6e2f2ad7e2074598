"""Machine operations that numba does not expose, written as portable LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(32)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Point at element `index` of a contiguous array, taken as flat."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index): start loading a flat element's cache line. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args[0], *arguments)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_close, data_cache = _INT(0), _INT(3), _INT(1)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [pointer, for_reading, keep_close, data_cache])

    return types.void(array, types.intp), generate


prefetch = intrinsic(_prefetch)
