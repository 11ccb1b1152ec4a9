"""The kernel that updates a list of plastic synapses."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vessel.host.compiler.kernel import Kernel, KernelBuilder
from vessel.host.compiler.operands import Buffer
from vessel.host.compiler.vectors import INTEGERS, VECTOR, ZEROS, Instructions
from vessel.host.driver.structs import LANES, NOT_FINITE

_AHEAD = 2 * LANES  # the list is read this far past its end, to prefetch


def _shuffle(code: Instructions, first: str, second: str, width: int, order: Any) -> str:
    kind, picks = f"<{width} x i32>", ", ".join(f"i32 {int(at)}" for at in order)
    return code.let(
        f"shufflevector {kind} {first}, {kind} {second}, <{len(order)} x i32> <{picks}>"
    )


def _columns(code: Instructions, rows: list[str], width: int) -> list[str]:
    """A vector for each column of `LANES` rows."""

    def paired(parts: list[str], size: int, order: range) -> list[str]:
        return [
            _shuffle(code, a, b, size, order) for a, b in zip(parts[::2], parts[1::2], strict=True)
        ]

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
    width, halves = len(columns), np.arange(2 * LANES).reshape(2, LANES).T.reshape(2, LANES)
    for _ in range(width.bit_length() - 1):
        pairs = zip(columns[: width // 2], columns[width // 2 :], strict=True)
        columns = [_shuffle(code, a, b, LANES, half) for a, b in pairs for half in halves]
    pieces = np.arange(LANES).reshape(-1, width)
    return [
        _shuffle(code, vector, "poison", LANES, piece) for vector in columns for piece in pieces
    ]


def synapse_kernel(function: Callable, arguments: tuple, records: Any, table: np.ndarray) -> Kernel:
    """A kernel that stores `function`'s first result in `records`, for the synapses in `data`.

    The leaves of `records` are the first columns of `table`, whose width is a power of two, so
    that a synapse is one access to memory. The second result's leaves go to `out`, `stride` apart.
    """
    loop, width = KernelBuilder(function, arguments), table.shape[1]
    body, start, row = loop.body, loop.start_of(table), f"<{width} x i32>"
    stored = jax.tree.leaves(records)

    def record(lane: int) -> str:
        slot = body.let(f"getelementptr i32, ptr %data, i64 {body.let(f'add i64 %i, {lane}')}")
        return body.let(
            f"getelementptr {row}, ptr {start}, i32 {body.let(f'load i32, ptr {slot}')}"
        )

    for_writing = [("i32", "1"), ("i32", "3"), ("i32", "1")]
    for lane in range(_AHEAD, _AHEAD + LANES):
        body.call("void", "prefetch.p0", ("ptr", record(lane)), *for_writing)
    places = [record(lane) for lane in range(LANES)]
    columns = _columns(body, [body.let(f"load {row}, ptr {place}") for place in places], width)
    synapses = body.load("int32", body.let("getelementptr i32, ptr %data, i64 %i"))

    def each(leaf: Buffer) -> str:
        dtype = leaf.dtype.name
        if leaf in stored:
            return body.let(f"bitcast {INTEGERS} {columns[stored.index(leaf)]} to {VECTOR[dtype]}")
        return body.gather(dtype, loop.start_of(leaf.array), synapses, leaf.array.itemsize)

    results, extras = loop.run(each)
    updated = []
    for leaf, value in zip(stored, jax.tree.leaves(results), strict=True):
        updated.append(body.let(f"bitcast {VECTOR[leaf.dtype.name]} {value} to {INTEGERS}"))
        if leaf.dtype == np.float32:
            loop.flag(NOT_FINITE, body.any(body.not_finite(value)))
    updated += [ZEROS] * (width - len(updated))
    for place, value in zip(places, _rows(body, updated), strict=True):
        body.do(f"store {row} {value}, ptr {place}")
    for number, value in enumerate(jax.tree.leaves(extras)):
        at = body.let(f"add i64 %i, {loop.setup.let(f'mul i64 %stride, {number}')}")
        body.store("int32", body.let(f"getelementptr i32, ptr %out, i64 {at}"), value)
    return loop.compile()
