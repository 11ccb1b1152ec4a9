"""The kernel that steps a range of neurons, once or twice."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.exact.vectors import ZEROS
from vessel.host.compiler.kernel import Kernel, KernelBuilder
from vessel.host.compiler.operands import Buffer, CallArgument
from vessel.host.driver.structs import NOT_FINITE

_IF_NEAR = """\
br label %quiet{turn}
quiet{turn}:
br i1 {is_near}, label %firing{turn}, label %joined{turn},
!prof !{{!"branch_weights", i32 1, i32 50}}
firing{turn}:"""
_LIST_SPIKES = """\
%bits{turn} = bitcast {mask} {fired} to i{lanes}
%some{turn} = icmp ne i{lanes} %bits{turn}, 0
br i1 %some{turn}, label %spike{turn}, label %listed{turn}
spike{turn}:
%left{turn} = phi i{lanes} [%bits{turn}, %firing{turn}], [%rest{turn}, %spike{turn}]
%lane{turn} = call i{lanes} @llvm.cttz.i{lanes}(i{lanes} %left{turn}, i1 true)
%wide{turn} = zext i{lanes} %lane{turn} to i64
%neuron{turn} = add i64 %i, %wide{turn}
%narrow{turn} = trunc i64 %neuron{turn} to i32
%entry{turn} = xor i32 %narrow{turn}, {inversion}
%before{turn} = load i64, ptr %count
%slot{turn} = getelementptr i32, ptr %out, i64 %before{turn}
store i32 %entry{turn}, ptr %slot{turn}
%after{turn} = add i64 %before{turn}, 1
store i64 %after{turn}, ptr %count
%less{turn} = sub i{lanes} %left{turn}, 1
%rest{turn} = and i{lanes} %left{turn}, %less{turn}
%again{turn} = icmp ne i{lanes} %rest{turn}, 0
br i1 %again{turn}, label %spike{turn}, label %listed{turn}
listed{turn}:
br label %joined{turn}
joined{turn}:"""
# Asking for the lines ahead saves about 4% from this size on, and costs as much well below it.
_PREFETCHED_SIZE, _PREFETCHED_BYTES = 16384, 512
_WIDENED_SIZE = 256  # below this, wider vectors aren't worth their time to compile


class Firing(NamedTuple):
    """What a vector needs only if some lane is `forced` or has no negative `margin`."""

    margin: Any
    forced: Any
    state: Any
    fired: Any


def _with_spike_branch(
    loop: KernelBuilder, leaves: list, quiet: Any, firing: Firing, size: int, turn: int
) -> list:
    """Add the branch that lists spikes and flags bad state. Returns the state, either way."""
    body, quiet, reset = loop.body, jax.tree.leaves(quiet), jax.tree.leaves(firing.state)
    reals = [at for at, leaf in enumerate(leaves) if leaf.dtype == np.float32]
    # One sum of products stands in for all variables. If it merely overflows, the branch will tell.
    total, *rest = [quiet[at] for at in reals] or [ZEROS]
    for x, y in itertools.zip_longest(rest[::2], rest[1::2], fillvalue="splat (float 1.0)"):
        total = body.multiply_add(x, y, total)
    # Zero times that is NaN unless it is finite, so one comparison serves the threshold too.
    margin = body.multiply_add(total, ZEROS, firing.margin)
    is_near = body.any(firing.forced, body.let(f"fcmp uge {body.floats} {margin}, {ZEROS}"))
    body.do(_IF_NEAR.format(turn=turn, is_near=is_near))
    end = loop.setup.splat("int32", loop.word(size, "i32"))
    exists = body.let(f"icmp ult {body.integers} {body.counting_from('%i')}, {end}")
    for at in reals:
        broken = body.let(f"and {body.mask} {body.not_finite(reset[at])}, {exists}")
        loop.flag(NOT_FINITE << turn, body.any(broken))
    fired = body.let(f"and {body.mask} {firing.fired}, {exists}")
    loop.declarations.add(f"declare i{body.lanes} @llvm.cttz.i{body.lanes}(i{body.lanes}, i1)")
    body.do(
        _LIST_SPIKES.format(
            mask=body.mask, lanes=body.lanes, turn=turn, fired=fired, inversion=-turn
        )
    )
    return [
        body.let(f"phi {body.vector[leaf.dtype.name]} [{x}, %quiet{turn}], [{y}, %listed{turn}]")
        for leaf, x, y in zip(leaves, quiet, reset, strict=True)
    ]


def neuron_kernel(
    function: Callable, arguments: tuple, state: Any, size: int, steps: int = 1
) -> Kernel:
    """A kernel that stores `function`'s first result in `state`, for neurons `start` to `stop`.

    `data` is where neuron 0's sums would be, with `stride` between channels; they are cleared as
    they are read. The second result is None or a `Firing`, whose spikes go to `out`.

    With two `steps`, for a function that doesn't read the clock, the state stays in registers
    between them. The second reads the channels that follow the first's, lists each spike as
    `~neuron`, and has twice the first's flag.
    """
    loop = KernelBuilder(function, arguments, widen=size >= _WIDENED_SIZE)
    setup, body, leaves = loop.setup, loop.body, jax.tree.leaves(state)
    channels = sum(isinstance(leaf, CallArgument) and leaf.kind == "sums" for leaf in loop.leaves)
    held: dict[Buffer, str] = {}
    cleared: list[str] = []

    def place(leaf: Buffer) -> str:
        start = loop.start_of(leaf.array)
        return body.let(f"getelementptr [{leaf.array.itemsize} x i8], ptr {start}, i64 %i")

    def load(dtype: str, pointer: str) -> str:
        if size >= _PREFETCHED_SIZE:
            body.prefetch(pointer, _PREFETCHED_BYTES)
        return body.load(dtype, pointer)

    def each(turn: int, leaf: Buffer | CallArgument) -> str:
        if isinstance(leaf, Buffer):
            if leaf not in held:
                held[leaf] = load(leaf.dtype.name, place(leaf))
            return held[leaf]
        if leaf.kind == "index":
            return body.counting_from("%i")
        offset = setup.let(f"mul i64 %stride, {turn * channels + leaf.number}")
        channel = setup.let(f"getelementptr i32, ptr %data, i64 {offset}")
        cleared.append(body.let(f"getelementptr i32, ptr {channel}, i64 %i"))
        return load("int32", cleared[-1])

    for turn in range(steps):
        results, firing = loop.run(functools.partial(each, turn))
        while cleared:
            body.store("int32", cleared.pop(), ZEROS)
        if firing is not None:
            results = _with_spike_branch(loop, leaves, results, firing, size, turn)
        held.update(zip(leaves, jax.tree.leaves(results), strict=True))
    for leaf in leaves:
        body.store(leaf.dtype.name, place(leaf), held[leaf])
    return loop.compile()
