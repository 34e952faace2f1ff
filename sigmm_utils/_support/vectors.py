"""Vectors of `WIDTH` numbers for kernels, so that one instruction serves many episodes.

Kernels keep a row for each quantity and a column for each episode. With these few operations,

    store(state, target, column, load(state, left, column) * load(state, right, column))

means `state[target, column:][:WIDTH] = state[left, ...] * state[right, ...]`. numba would turn a
plain loop into vector instructions too, but it checks the length and whether the rows overlap each
time, which on rows this short costs more than the arithmetic.

Each operation is written twice. The plain function says what it means, and runs when numba is
switched off. The `_emit_` function before it gives the LLVM instructions that kernels get.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, registry

from sigmm_utils._support.compiled import emitted_by, inline

# A vector fills four registers, so that two readouts fit in the processor's. numba files its cached
# kernels under these same features, so none is loaded at another width. No result depends on it.
_, _, _FEATURES = registry.cpu_target.target_context.codegen().magic_tuple()
WIDTH = 32 if "+avx512f" in _FEATURES else 16
GROUP = 32  # lanes that the simulator plays together, and the most in one pass of a compiled loop


@inline
def padded(lanes: int) -> int:
    """`lanes`, rounded up to whole groups."""
    return (lanes + GROUP - 1) // GROUP * GROUP


# Tell numba that there is such a type, and that LLVM holds it as WIDTH doubles.
class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("sigmm_vector")
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, _DOUBLES)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `matrix[row, column]`, from those first three arguments."""
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, kind, matrix, arguments[1:3])
    return builder.bitcast(first, ir.PointerType(_DOUBLES))


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, arguments), align=8)


@emitted_by(_emit_load, lambda matrix, *_: _VECTOR(matrix, types.intp, types.intp))
def load(matrix: Any, row: int, column: int) -> Any:
    return matrix[row, column : column + WIDTH].copy()


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[3], _pointer(context, builder, signature, arguments), align=8)


@emitted_by(_emit_store, lambda matrix, *_: types.void(matrix, types.intp, types.intp, _VECTOR))
def store(matrix: Any, row: int, column: int, vector: Any) -> None:
    matrix[row, column : column + WIDTH] = vector


def _emit_repeat(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.insert_element(_DOUBLES(ir.Undefined), arguments[0], ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@emitted_by(_emit_repeat, lambda _: _VECTOR(types.float64))
def repeat(number: float) -> Any:
    return np.full(WIDTH, number)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator work on two vectors, place by place."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    @emitted_by(emit, lambda *_: _VECTOR(_VECTOR, _VECTOR))
    def apply(left: Any, right: Any) -> Any:
        return operation(left, right)

    @extending.overload(operation, strict=False, inline="always")
    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _VECTOR else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
