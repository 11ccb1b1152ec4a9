"""The kernel that sums a continuous coupling onto a range of neurons, 16 targets side by side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32, Int64, Shaped

from vessel.exact.vectors import LANES, SCALAR, ZEROS
from vessel.host.compiler.kernel import Kernel, KernelBuilder
from vessel.host.compiler.operands import Buffer

_FLOATS, _INTEGERS, _MASK = (f"<{LANES} x {scalar}>" for scalar in ("float", "i32", "i1"))
_OPEN = f"""\
br label %before
before:
br label %test
test:
%row = phi i64 [{{first}}, %before], [%later, %add]
%sum = phi {_FLOATS} [{ZEROS}, %before], [%added, %add]
%left = phi {_INTEGERS} [{{degree}}, %before], [%fewer, %add]
%inside = icmp slt i64 %row, {{stop}}
br i1 %inside, label %add, label %done
add:"""
_CLOSE = f"""\
%real = icmp sgt {_INTEGERS} %left, {ZEROS}
%plus = fadd {_FLOATS} %sum, {{term}}
%added = select {_MASK} %real, {_FLOATS} %plus, {_FLOATS} %sum
%fewer = sub {_INTEGERS} %left, splat (i32 1)
%later = add i64 %row, {LANES}
br label %test
done:"""


class Columns(NamedTuple):
    """Terms in rows of 16, with a column for each target, padded to the longest of the 16.

    The rows of the targets from `16 * k` on lie from `starts[k]` to the next start.
    """

    starts: Int64[np.ndarray, " vectors+1"]
    degree: Int32[np.ndarray, " targets"]
    source: Shaped[np.ndarray, " places"]


def coupling_kernel(function: Callable, arguments: tuple, columns: Columns, out: Buffer) -> Kernel:
    """A kernel that stores each target's sum of `function(transfer, weight, pre, post)` in `out`.

    The weights are laid out as the sources are.
    """
    loop = KernelBuilder(function, arguments)
    body, weight, of_source = loop.body, arguments[1], jax.tree.leaves(arguments[2])

    def place(array: np.ndarray, index: str) -> str:
        start = loop.start_of(array)
        return body.let(f"getelementptr [{array.itemsize} x i8], ptr {start}, i64 {index}")

    def bound(offset: int) -> str:
        vector = body.let(f"add i64 {body.let(f'udiv i64 %i, {LANES}')}, {offset}")
        return body.let(f"load i64, ptr {place(columns.starts, vector)}")

    def gathered(leaf: Buffer) -> str:
        # Single loads, since many processors are slower with their instruction for a gather.
        dtype, narrow = leaf.dtype.name, f"i{8 * columns.source.itemsize}"
        vector = "poison"
        for lane in range(LANES):
            slot = place(columns.source, body.let(f"add i64 %row, {lane}"))
            source = body.let(f"zext {narrow} {body.let(f'load {narrow}, ptr {slot}')} to i64")
            value = body.let(f"load {SCALAR[dtype]}, ptr {place(leaf.array, source)}")
            vector = body.let(
                f"insertelement {body.vector[dtype]} {vector}, {SCALAR[dtype]} {value}, i32 {lane}"
            )
        return vector

    def each(leaf: Any) -> str:
        if leaf in of_source:
            return gathered(leaf)
        return body.load(leaf.dtype.name, place(leaf.array, "%row" if leaf is weight else "%i"))

    degree = body.load("int32", place(columns.degree, "%i"))
    body.do(_OPEN.format(first=bound(0), stop=bound(1), degree=degree))
    body.do(_CLOSE.format(term=loop.run(each)))
    body.store("float32", place(out.array, "%i"), "%sum")
    return loop.compile()
