"""The kernel that updates a list of plastic synapses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32

from vessel.exact.vectors import LANES, ZEROS, Instructions
from vessel.host.compiler.kernel import Kernel, KernelBuilder
from vessel.host.compiler.operands import Buffer, CallArgument
from vessel.host.driver.structs import NOT_FINITE

_AHEAD = 4 * LANES  # synapses between asking for a record and reading it
_FOR_WRITING = ("i32", "1"), ("i32", "3"), ("i32", "1")
_QUAD = 4  # words in 128 bits, within which a processor shuffles fastest


class TargetWords(NamedTuple):
    """The four columns of a table with a row for each target, and each synapse's target."""

    columns: tuple[Buffer, ...]
    target: Int32[np.ndarray, " synapses"]


def _shuffle(code: Instructions, first: str, second: str, width: int, order: Any) -> str:
    kind, picks = f"<{width} x i32>", ", ".join(f"i32 {int(at)}" for at in order)
    return code.let(
        f"shufflevector {kind} {first}, {kind} {second}, <{len(order)} x i32> <{picks}>"
    )


def _transposed(code: Instructions, vectors: list[str]) -> list[str]:
    """Transpose each 4 by 4 square that four vectors have in the same 128 bits."""
    starts = np.arange(0, LANES, _QUAD)[:, None]

    def mixed(first: str, second: str, picks: list[int]) -> list[str]:
        return [
            _shuffle(code, first, second, LANES, (at + picks).ravel())
            for at in (starts, starts + 2)
        ]

    singles, pairs = [0, LANES, 1, LANES + 1], [0, 1, LANES, LANES + 1]
    upper, lower = mixed(vectors[0], vectors[1], singles), mixed(vectors[2], vectors[3], singles)
    return mixed(upper[0], lower[0], pairs) + mixed(upper[1], lower[1], pairs)


def _columns(code: Instructions, rows: list[str], width: int) -> list[str]:
    """A vector for each column of `LANES` rows."""

    def paired(parts: list[str], size: int, order: range) -> list[str]:
        return [
            _shuffle(code, a, b, size, order) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]

    if width == _QUAD:
        quads = [paired(rows[at::_QUAD], _QUAD, range(8)) for at in range(_QUAD)]
        return _transposed(code, [paired(each, 8, range(LANES))[0] for each in quads])
    while len(rows) > width:
        size = width * LANES // len(rows)
        rows = paired(rows, size, range(2 * size))
    for _ in range(width.bit_length() - 1):
        rows = paired(rows, LANES, range(0, 2 * LANES, 2)) + paired(
            rows, LANES, range(1, 2 * LANES, 2)
        )
    return rows


def _rows(code: Instructions, columns: list[str]) -> list[str]:
    """The inverse of `_columns`."""
    if len(columns) == _QUAD:
        quads, pieces = _transposed(code, columns), np.arange(LANES).reshape(-1, _QUAD)
        return [_shuffle(code, each, "poison", LANES, piece) for piece in pieces for each in quads]
    width, halves = len(columns), np.arange(2 * LANES).reshape(2, LANES).T.reshape(2, LANES)
    for _ in range(width.bit_length() - 1):
        pairs = zip(columns[: width // 2], columns[width // 2 :], strict=True)
        columns = [_shuffle(code, a, b, LANES, half) for a, b in pairs for half in halves]
    pieces = np.arange(LANES).reshape(-1, width)
    return [
        _shuffle(code, vector, "poison", LANES, piece) for vector in columns for piece in pieces
    ]


def synapse_kernel(
    function: Callable,
    arguments: tuple,
    records: Any,
    table: np.ndarray,
    by_target: TargetWords | None = None,
) -> Kernel:
    """A kernel that stores `function`'s first result in `records`, for the synapses in `data`.

    The leaves of `records` are the first columns of `table`, whose width is a power of two, so
    that a synapse is one access to memory. The second result's leaves go to `out`, `stride` apart.
    The columns of `by_target` are read in the same way, as one row.
    """
    loop, width = KernelBuilder(function, arguments), table.shape[1]
    body, start, row = loop.body, loop.start_of(table), f"<{width} x i32>"
    stored = jax.tree.leaves(records)
    loop.program = loop.program.by_depth()

    def entry(code: Instructions, kind: str, array: str, lane: int, first: str = "%i") -> str:
        """A pointer to what an array has for a lane's synapse."""
        slot = code.let(f"getelementptr i32, ptr %data, i64 {code.let(f'add i64 {first}, {lane}')}")
        return code.let(
            f"getelementptr {kind}, ptr {array}, i32 {code.let(f'load i32, ptr {slot}')}"
        )

    last = loop.setup.let(f"and i64 {loop.setup.let('sub i64 %stop, 1')}, {-LANES}")
    coming = body.call("i64", "smin.i64", ("i64", body.let(f"add i64 %i, {_AHEAD}")), ("i64", last))
    first_line = len(body.lines)
    places = [entry(body, row, start, lane) for lane in range(LANES)]
    columns = _columns(body, [body.let(f"load {row}, ptr {place}") for place in places], width)
    loaded = dict(zip(stored, columns, strict=False))
    if by_target is not None:
        leaves, target = by_target
        quad, quads = f"<{_QUAD} x i32>", []
        for lane in range(LANES):
            at = body.let(f"load i32, ptr {entry(body, 'i32', loop.start_of(target), lane)}")
            place = body.let(
                f"getelementptr {quad}, ptr {loop.start_of(leaves[0].array)}, i32 {at}"
            )
            quads.append(body.let(f"load {quad}, ptr {place}"))
        loaded.update(zip(leaves, _columns(body, quads, _QUAD), strict=True))
        body.prefetch(entry(body, "i32", loop.start_of(target), LANES - 1, coming), 0)
    synapses = body.load("int32", body.let("getelementptr i32, ptr %data, i64 %i"))

    def each(leaf: Buffer | CallArgument) -> str:
        dtype = leaf.dtype.name
        if isinstance(leaf, CallArgument):
            steps = loop.setup.let("getelementptr i32, ptr %data, i64 %stride")
            return body.load(dtype, body.let(f"getelementptr i32, ptr {steps}, i64 %i"))
        if leaf in loaded:
            return body.let(f"bitcast {body.integers} {loaded[leaf]} to {body.vector[dtype]}")
        return body.gather(dtype, loop.start_of(leaf.array), synapses, leaf.array.itemsize)

    results, extras = loop.run(each)
    updated = []
    for leaf, value in zip(stored, jax.tree.leaves(results), strict=True):
        updated.append(
            body.let(f"bitcast {body.vector[leaf.dtype.name]} {value} to {body.integers}")
        )
        if leaf.dtype == np.float32:
            loop.flag(NOT_FINITE, body.any(body.not_finite(value)))
    updated += [ZEROS] * (width - len(updated))
    for place, value in zip(places, _rows(body, updated), strict=True):
        body.do(f"store {row} {value}, ptr {place}")
    for number, value in enumerate(jax.tree.leaves(extras)):
        at = body.let(f"add i64 %i, {loop.setup.let(f'mul i64 %stride, {number}')}")
        body.store("int32", body.let(f"getelementptr i32, ptr %out, i64 {at}"), value)
    # Asked for all at once, the records would fill the processor's queue and stall the arithmetic.
    length = len(body.lines) - first_line
    for lane in reversed(range(LANES)):
        code = Instructions(f"p{lane}_", loop.declarations)
        code.call(
            "void", "prefetch.p0", ("ptr", entry(code, row, start, lane, coming)), *_FOR_WRITING
        )
        line = first_line + length * lane // LANES
        body.lines[line:line] = code.lines
    return loop.compile()
