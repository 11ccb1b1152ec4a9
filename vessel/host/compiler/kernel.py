"""The loop around a program, and the table through which it finds its operands.

Every kernel is `kernel(operands, start, stop, step, data, stride, out) -> int`. Addresses and
values come in through `operands`, so one compiled kernel serves any size and any parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.exact.machine_code import entry_point
from vessel.exact.program import Program, trace
from vessel.exact.vectors import LANES, SCALAR, Instructions
from vessel.host.compiler.operands import Buffer, CallArgument, address

_KERNEL = """\
{}
define i64 @kernel(ptr %operands, i64 %start, i64 %stop, i64 %step, ptr %data, i64 %stride,
ptr %out) nounwind "denormal-fp-math"="preserve-sign,preserve-sign" {{
entry:
%count = alloca i64
store i64 0, ptr %count
%flags = alloca i64
store i64 0, ptr %flags
{}
br label %loop
loop:
%i = phi i64 [%start, %entry], [%following, %next]
{}
br label %next
next:
%following = add i64 %i, {}
%more = icmp slt i64 %following, %stop
br i1 %more, label %loop, label %end
end:
%flag = load i64, ptr %flags
%total = load i64, ptr %count
%result = or i64 %total, %flag
ret i64 %result
}}"""

_LONG_CHAIN, _FEW_CHAINS = 48, 4


def _is_one_chain(program: Program) -> bool:
    """Whether most operations wait for the one before, as in random draws and exponentials."""
    longest = max(program.depths, default=0)
    return longest >= _LONG_CHAIN and len(program.operations) < _FEW_CHAINS * longest


class Kernel(NamedTuple):
    """A compiled kernel, its table of operands, and the arrays that the table points to."""

    entry: int
    operands: np.ndarray
    arrays: list[np.ndarray]
    reads_clock: bool


class KernelBuilder:
    """A kernel being written. `setup` runs once, and `body` for each vector, from `%i`.

    If it may `widen`, its vectors have twice the lanes where the processor would otherwise wait.
    """

    def __init__(self, function: Callable, arguments: tuple, widen: bool = False) -> None:
        self.program: Program = trace(function, *arguments)
        lanes = 2 * LANES if widen and _is_one_chain(self.program) else LANES
        self.leaves = jax.tree.leaves(arguments)
        self.declarations: set[str] = set()
        self.setup, self.body = (
            Instructions("s", self.declarations, lanes),
            Instructions("b", self.declarations, lanes),
        )
        self.words: list[int] = []
        self.arrays: list[np.ndarray] = []
        self.starts: dict[int, str] = {}

    def word(self, value: int, kind: str) -> str:
        """A number that comes in through the operands."""
        self.words.append(value)
        slot = self.setup.let(f"getelementptr i64, ptr %operands, i64 {len(self.words) - 1}")
        return self.setup.let(f"load {kind}, ptr {slot}")

    def start_of(self, array: np.ndarray) -> str:
        """A pointer to an array."""
        if id(array) not in self.starts:
            self.arrays.append(array)
            self.starts[id(array)] = self.word(address(array), "ptr")
        return self.starts[id(array)]

    def _table(self, position: int) -> tuple[str, str]:
        array = self.leaves[position].array
        return self.start_of(array), self.setup.splat("int32", self.word(len(array) - 1, "i32"))

    def _shared(self, leaf: Buffer | CallArgument) -> str:
        """The vector of a value that is the same for every element."""
        code, dtype = self.setup, leaf.dtype.name
        if isinstance(leaf, Buffer):
            return code.splat(
                dtype, code.let(f"load {SCALAR[dtype]}, ptr {self.start_of(leaf.array)}")
            )
        word = code.let(f"lshr i64 %step, {32 * leaf.number}")
        return code.splat(dtype, code.let(f"trunc i64 {word} to i32"))

    def run(self, each: Callable[[Any], str]) -> Any:
        """Add the program, reading per-element leaves with `each`. Returns its results' tree."""

        def argument(position: int) -> str:
            leaf = self.leaves[position]
            is_shared = (
                leaf.kind == "clock" if isinstance(leaf, CallArgument) else not leaf.array.ndim
            )
            return self._shared(leaf) if is_shared else each(leaf)

        return self.program.structure.unflatten(self.body.run(self.program, argument, self._table))

    def flag(self, bit: int, condition: str) -> None:
        """Set a bit of the kernel's result, should `condition` ever hold."""
        flag = self.body.let(f"select i1 {condition}, i64 {bit}, i64 0")
        flags = self.body.let(f"or i64 {flag}, {self.body.let('load i64, ptr %flags')}")
        self.body.do(f"store i64 {flags}, ptr %flags")

    def compile(self) -> Kernel:
        """The kernel. It returns `%count`, with any flag."""
        parts = (sorted(self.declarations), self.setup.lines, self.body.lines)
        text = _KERNEL.format(*map("\n".join, parts), self.body.lanes)
        used = [self.leaves[position] for position in self.program.inputs]
        reads_clock = any(isinstance(leaf, CallArgument) and leaf.kind == "clock" for leaf in used)
        entry = entry_point(text, lambda: [text])
        return Kernel(entry, np.array(self.words, np.int64), self.arrays, reads_clock)
