"""Integers shared between threads. A plain load may be hoisted out of a loop, or reordered on ARM."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from ffrt.jit.kernel import kernel
from ffrt.jit.records import Ints


def _load(typing_context: Any, cell: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(cell)(context, builder, args[0]).data
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(cell), generate


def _store(typing_context: Any, cell: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(cell)(context, builder, args[0]).data
        builder.store_atomic(args[1], address, "release", 8)
        return context.get_dummy_value()

    return types.none(cell, types.int64), generate


_load_acquire, _store_release = intrinsic(_load), intrinsic(_store)


@kernel
def load(cell: Ints) -> int:
    """Read `cell[0]`, and see all that its writer did before storing it."""
    value: int = _load_acquire(cell)
    return value


@kernel
def store(cell: Ints, value: int) -> None:
    _store_release(cell, value)
