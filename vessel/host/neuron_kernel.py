"""The kernel that steps a range of neurons."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vessel.host.kernels import Kernel, Loop
from vessel.host.operands import Stored, Supplied
from vessel.host.plan import LANES, NOT_FINITE
from vessel.host.vectors import INTEGERS, LANE_NUMBERS, MASK, VECTOR

_FLOATS = VECTOR["float32"]

_LIST_SPIKES = """\
%bits = bitcast {mask} {fired} to i{lanes}
%some = icmp ne i{lanes} %bits, 0
br i1 %some, label %spike, label %listed, !prof !{{!"branch_weights", i32 1, i32 50}}
spike:
%left = phi i{lanes} [%bits, %loop], [%rest, %spike]
%lane = call i{lanes} @llvm.cttz.i{lanes}(i{lanes} %left, i1 true)
%wide = zext i{lanes} %lane to i64
%neuron = add i64 %i, %wide
%narrow = trunc i64 %neuron to i32
%before = load i64, ptr %count
%slot = getelementptr i32, ptr %out, i64 %before
store i32 %narrow, ptr %slot
%exists = icmp slt i64 %neuron, {size}
%added = zext i1 %exists to i64
%after = add i64 %before, %added
store i64 %after, ptr %count
%less = sub i{lanes} %left, 1
%rest = and i{lanes} %left, %less
%again = icmp ne i{lanes} %rest, 0
br i1 %again, label %spike, label %listed
listed:"""

_COUNT_AND_CHECK = """\
%probe = load {floats}, ptr %poison
%unordered = fcmp uno {floats} %probe, %probe
%lanes = bitcast {mask} %unordered to i{lanes}
%broken = icmp ne i{lanes} %lanes, 0
%flag = select i1 %broken, i64 {flag}, i64 0
%total = load i64, ptr %count
%result = or i64 %total, %flag
ret i64 %result"""


def neuron_kernel(function: Callable, arguments: tuple, state: Any, size: int) -> Kernel:
    """A kernel that stores `function`'s first result in `state`, for neurons `start` to `stop`.

    `data` is where neuron 0's sums would be, with `stride` between channels; they are cleared as
    they are read. The neurons for which the second result holds are listed in `out`, and counted.
    """
    loop = Loop(function, arguments)
    setup, body = loop.setup, loop.body
    cleared: list[str] = []
    setup.do("%count = alloca i64\nstore i64 0, ptr %count")
    setup.do(f"%poison = alloca {_FLOATS}\nstore {_FLOATS} zeroinitializer, ptr %poison")

    def place(leaf: Stored) -> str:
        start = loop.start_of(leaf.array)
        return body.let(f"getelementptr [{leaf.array.itemsize} x i8], ptr {start}, i64 %i")

    def each(leaf: Stored | Supplied) -> str:
        if isinstance(leaf, Stored):
            return body.load(leaf.dtype.name, place(leaf))
        if leaf.kind == "index":
            first = body.splat("int32", body.let("trunc i64 %i to i32"))
            return body.let(f"add {INTEGERS} {first}, {LANE_NUMBERS}")
        channel = setup.let(
            f"getelementptr i32, ptr %data, i64 {setup.let(f'mul i64 %stride, {leaf.number}')}"
        )
        cleared.append(body.let(f"getelementptr i32, ptr {channel}, i64 %i"))
        return body.load("int32", cleared[-1])

    results, fired = loop.run(each)
    for pointer in cleared:
        body.store("int32", pointer, "zeroinitializer")
    reals = []
    for leaf, value in zip(jax.tree.leaves(state), jax.tree.leaves(results), strict=True):
        body.store(leaf.dtype.name, place(leaf), value)
        reals += [value] if leaf.dtype == np.float32 else []
    if reals:
        # Zero times anything finite is zero, and anything else makes this NaN for good.
        total = functools.reduce(lambda a, b: body.let(f"fadd {_FLOATS} {a}, {b}"), reals)
        terms = (total, "zeroinitializer", body.let(f"load {_FLOATS}, ptr %poison"))
        poison = body.call(_FLOATS, f"fmuladd.v{LANES}f32", *((_FLOATS, term) for term in terms))
        body.do(f"store {_FLOATS} {poison}, ptr %poison")
    if fired is not None:
        loop.declarations.add(f"declare i{LANES} @llvm.cttz.i{LANES}(i{LANES}, i1)")
        body.do(
            _LIST_SPIKES.format(mask=MASK, lanes=LANES, fired=fired, size=loop.word(size, "i64"))
        )
    return loop.compile(
        _COUNT_AND_CHECK.format(floats=_FLOATS, mask=MASK, lanes=LANES, flag=NOT_FINITE)
    )
