"""The kernel that steps a range of neurons."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.host.kernels import Kernel, Loop
from vessel.host.operands import Stored, Supplied
from vessel.host.plan import LANES
from vessel.host.vectors import INTEGERS, LANE_NUMBERS, MASK, VECTOR, ZEROS

_LIST_SPIKES = """\
%near = bitcast {mask} {may_fire} to i{lanes}
%any = icmp ne i{lanes} %near, 0
br i1 %any, label %firing, label %joined, !prof !{{!"branch_weights", i32 1, i32 50}}
firing:
%bits = bitcast {mask} {fired} to i{lanes}
%some = icmp ne i{lanes} %bits, 0
br i1 %some, label %spike, label %listed
spike:
%left = phi i{lanes} [%bits, %firing], [%rest, %spike]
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
listed:
br label %joined
joined:"""
# Asking for the lines ahead saves about 4% once a population is this large, and costs as much below.
_PREFETCHED_SIZE, _PREFETCHED_BYTES = 16384, 512


class Firing(NamedTuple):
    """What a vector needs only if `may_fire` holds in some lane, which is seldom."""

    may_fire: Any
    state: Any
    fired: Any


def _with_spikes(loop: Loop, quiet: Any, firing: Firing, state: Any, size: int) -> Any:
    """Add the branch that lists spikes. Returns the state that holds whichever way was taken."""
    loop.declarations.add(f"declare i{LANES} @llvm.cttz.i{LANES}(i{LANES}, i1)")
    names = firing._asdict() | {"size": loop.word(size, "i64")}
    loop.body.do(_LIST_SPIKES.format(mask=MASK, lanes=LANES, **names))

    def joined(leaf: Stored, calm: str, reset: str) -> str:
        return loop.body.let(f"phi {VECTOR[leaf.dtype.name]} [{calm}, %loop], [{reset}, %listed]")

    return jax.tree.map(joined, state, quiet, firing.state)


def neuron_kernel(function: Callable, arguments: tuple, state: Any, size: int) -> Kernel:
    """A kernel that stores `function`'s first result in `state`, for neurons `start` to `stop`.

    `data` is where neuron 0's sums would be, with `stride` between channels; they are cleared as
    they are read. The second result is None or a `Firing`, whose spikes go to `out`.
    """
    loop = Loop(function, arguments)
    setup, body = loop.setup, loop.body
    cleared: list[str] = []

    def place(leaf: Stored) -> str:
        start = loop.start_of(leaf.array)
        return body.let(f"getelementptr [{leaf.array.itemsize} x i8], ptr {start}, i64 %i")

    def load(dtype: str, pointer: str) -> str:
        if size >= _PREFETCHED_SIZE:
            body.prefetch(pointer, _PREFETCHED_BYTES)
        return body.load(dtype, pointer)

    def each(leaf: Stored | Supplied) -> str:
        if isinstance(leaf, Stored):
            return load(leaf.dtype.name, place(leaf))
        if leaf.kind == "index":
            first = body.splat("int32", body.let("trunc i64 %i to i32"))
            return body.let(f"add {INTEGERS} {first}, {LANE_NUMBERS}")
        channel = setup.let(
            f"getelementptr i32, ptr %data, i64 {setup.let(f'mul i64 %stride, {leaf.number}')}"
        )
        cleared.append(body.let(f"getelementptr i32, ptr {channel}, i64 %i"))
        return load("int32", cleared[-1])

    results, firing = loop.run(each)
    for pointer in cleared:
        body.store("int32", pointer, ZEROS)
    if firing is not None:
        results = _with_spikes(loop, results, firing, state, size)
    stores = list(zip(jax.tree.leaves(state), jax.tree.leaves(results), strict=True))
    for leaf, value in stores:
        body.store(leaf.dtype.name, place(leaf), value)
    # One sum of products is checked in place of each variable. The driver sifts out mere overflow.
    total, *rest = [value for leaf, value in stores if leaf.dtype == np.float32] or [ZEROS]
    for x, y in itertools.zip_longest(rest[::2], rest[1::2], fillvalue=ZEROS):
        total = body.multiply_add(x, y, total)
    loop.require_finite(total)
    return loop.compile()
