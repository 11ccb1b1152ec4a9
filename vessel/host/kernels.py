"""The loops around a program: over a range of neurons, or over a list of synapses.

Every kernel is `kernel(operands, start, stop, step, data, stride, out) -> int`. Addresses and
values come in through `operands`, so one compiled kernel serves any size and any parameters.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.exact.program import Program, trace
from vessel.host.machine_code import entry_point
from vessel.host.operands import Stored, Supplied, address
from vessel.host.vectors import INTEGERS, LANE_NUMBERS, LANES, MASK, SCALAR, VECTOR, Code

NOT_FINITE = 1 << 32  # set in a neuron kernel's result, beside its count of spikes
AHEAD = 2 * LANES  # a list of synapses can be read this far past its end
_FLOATS = VECTOR["float32"]


class Kernel(NamedTuple):
    """A compiled kernel, its table of operands, and the arrays that the table points to."""

    entry: int
    operands: np.ndarray
    arrays: list[np.ndarray]
    reads_clock: bool


class _Loop:
    """A kernel being written. `setup` runs once, and `body` for each vector, from `%i`."""

    def __init__(self, function: Callable, arguments: tuple) -> None:
        self.program: Program = trace(function, *arguments)
        self.leaves = jax.tree.leaves(arguments)
        self.declarations: set[str] = set()
        self.setup, self.body = Code("s", self.declarations), Code("b", self.declarations)
        self.words: list[int] = []
        self.arrays: list[np.ndarray] = []
        self.starts: dict[int, str] = {}

    def word(self, value: int, kind: str) -> str:
        self.words.append(value)
        slot = self.setup.let(f"getelementptr i64, ptr %operands, i64 {len(self.words) - 1}")
        return self.setup.let(f"load {kind}, ptr {slot}")

    def start_of(self, array: np.ndarray) -> str:
        if id(array) not in self.starts:
            self.arrays.append(array)
            self.starts[id(array)] = self.word(address(array), "ptr")
        return self.starts[id(array)]

    def table(self, position: int) -> tuple[str, str]:
        array = self.leaves[position].array
        return self.start_of(array), self.setup.splat("int32", self.word(len(array) - 1, "i32"))

    def shared(self, leaf: Stored | Supplied) -> str:
        """The vector of a value that is the same for every element."""
        code, dtype = self.setup, leaf.dtype.name
        if isinstance(leaf, Stored):
            return code.splat(
                dtype, code.let(f"load {SCALAR[dtype]}, ptr {self.start_of(leaf.array)}")
            )
        word = code.let(f"lshr i64 %step, {32 * leaf.number}")
        return code.splat(dtype, code.let(f"trunc i64 {word} to i32"))

    def run(self, each: Callable[[Any], str]) -> Any:
        """Add the program, reading per-element leaves with `each`. Returns its results' tree."""

        def argument(position: int) -> str:
            leaf = self.leaves[position]
            is_shared = leaf.kind == "clock" if isinstance(leaf, Supplied) else not leaf.array.ndim
            return self.shared(leaf) if is_shared else each(leaf)

        return self.program.structure.unflatten(self.body.run(self.program, argument, self.table))

    def compile(self, ending: str) -> Kernel:
        text = "\n".join(
            [
                *sorted(self.declarations),
                "define i64 @kernel(ptr %operands, i64 %start, i64 %stop, i64 %step, ptr %data,",
                "i64 %stride, ptr %out) nounwind {",
                "entry:",
                *self.setup.lines,
                "br label %loop",
                "loop:",
                "%i = phi i64 [%start, %entry], [%following, %next]",
                *self.body.lines,
                "br label %next",
                "next:",
                f"%following = add i64 %i, {LANES}",
                "%more = icmp slt i64 %following, %stop",
                "br i1 %more, label %loop, label %end",
                "end:",
                ending,
                "}",
            ]
        )
        used = [self.leaves[position] for position in self.program.inputs]
        reads_clock = any(isinstance(leaf, Supplied) and leaf.kind == "clock" for leaf in used)
        return Kernel(entry_point(text), np.array(self.words, np.int64), self.arrays, reads_clock)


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
    loop = _Loop(function, arguments)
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


def _shuffle(code: Code, first: str, second: str, width: int, order: Any) -> str:
    kind, picks = f"<{width} x i32>", ", ".join(f"i32 {int(at)}" for at in order)
    return code.let(
        f"shufflevector {kind} {first}, {kind} {second}, <{len(order)} x i32> <{picks}>"
    )


def _joined(code: Code, parts: list[str], width: int) -> str:
    while len(parts) > 1:
        parts = [
            _shuffle(code, a, b, width, range(2 * width))
            for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]
        width *= 2
    return parts[0]


def synapse_kernel(function: Callable, arguments: tuple, records: Any, table: np.ndarray) -> Kernel:
    """A kernel that stores `function`'s first result in `records`, for the synapses in `data`.

    The leaves of `records` are the first columns of `table`, whose width is a power of two, so
    that a synapse is one access to memory. The second result's leaves go to `out`, `stride` apart.
    """
    loop, width = _Loop(function, arguments), table.shape[1]
    body, start, row = loop.body, loop.start_of(table), f"<{table.shape[1]} x i32>"
    columns = {id(leaf): column for column, leaf in enumerate(jax.tree.leaves(records))}

    def record(lane: int) -> str:
        slot = body.let(f"getelementptr i32, ptr %data, i64 {body.let(f'add i64 %i, {lane}')}")
        return body.let(
            f"getelementptr {row}, ptr {start}, i32 {body.let(f'load i32, ptr {slot}')}"
        )

    for lane in range(AHEAD, AHEAD + LANES):
        body.call(
            "void", "prefetch.p0", ("ptr", record(lane)), ("i32", "1"), ("i32", "3"), ("i32", "1")
        )
    places = [record(lane) for lane in range(LANES)]
    whole = _joined(body, [body.let(f"load {row}, ptr {place}") for place in places], width)
    fields = [
        _shuffle(body, whole, "poison", width * LANES, range(c, width * LANES, width))
        for c in range(width)
    ]
    synapses = body.load("int32", body.let("getelementptr i32, ptr %data, i64 %i"))

    def each(leaf: Stored) -> str:
        dtype = leaf.dtype.name
        if id(leaf) in columns:
            return body.let(f"bitcast {INTEGERS} {fields[columns[id(leaf)]]} to {VECTOR[dtype]}")
        return body.gather(dtype, loop.start_of(leaf.array), synapses, leaf.array.itemsize)

    results, extras = loop.run(each)
    for column, (leaf, value) in enumerate(
        zip(jax.tree.leaves(records), jax.tree.leaves(results), strict=True)
    ):
        fields[column] = body.let(f"bitcast {VECTOR[leaf.dtype.name]} {value} to {INTEGERS}")
    by_lane = np.arange(width * LANES).reshape(width, LANES).T.ravel()
    whole = _shuffle(body, _joined(body, fields, LANES), "poison", width * LANES, by_lane)
    for lane, place in enumerate(places):
        one = _shuffle(
            body, whole, "poison", width * LANES, range(lane * width, (lane + 1) * width)
        )
        body.do(f"store {row} {one}, ptr {place}")
    for number, value in enumerate(jax.tree.leaves(extras)):
        at = body.let(f"add i64 %i, {loop.setup.let(f'mul i64 %stride, {number}')}")
        body.store("int32", body.let(f"getelementptr i32, ptr %out, i64 {at}"), value)
    return loop.compile("ret i64 0")
