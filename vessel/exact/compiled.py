"""Running a program over long NumPy arrays as machine code, with the bits that NumPy gives."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from vessel.exact.machine_code import entry_point
from vessel.exact.program import Program, trace
from vessel.exact.vectors import LANES, Instructions

_CALL = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_LOOP = f"""\
{{}}
define void @kernel(ptr %arrays, i64 %stop) nounwind {{{{
entry:
{{}}
br label %loop
loop:
%i = phi i64 [0, %entry], [%following, %loop]
{{}}
%following = add i64 %i, {LANES}
%more = icmp slt i64 %following, %stop
br i1 %more, label %loop, label %end
end:
ret void
}}}}"""


def _no_table(position: int) -> tuple[str, str]:
    raise NotImplementedError("only the engines compile a program that reads a table")


@functools.cache
def _kernel(
    function: Callable, kinds: tuple[tuple[np.dtype, int], ...]
) -> tuple[Program, Callable[[int, int], None]]:
    """The program and its loop, for arguments whose `kinds` are a type and a number of axes."""
    program = trace(function, *(np.zeros((), dtype) for dtype, _ in kinds))
    declarations: set[str] = set()
    setup, body = Instructions("s", declarations), Instructions("b", declarations)

    def place(number: int, dtype: str, moves: int) -> str:
        start = setup.let(
            f"load ptr, ptr {setup.let(f'getelementptr ptr, ptr %arrays, i64 {number}')}"
        )
        size = np.dtype(dtype).itemsize
        return body.let(f"getelementptr [{size} x i8], ptr {start}, i64 %i") if moves else start

    def argument(number: int) -> str:
        dtype, axes = kinds[number][0].name, kinds[number][1]
        return (body if axes else setup).load(dtype, place(number, dtype, axes))

    results = body.run(program, argument, _no_table)
    for number, (line, value) in enumerate(zip(program.outputs, results, strict=True), len(kinds)):
        dtype = program.operations[line].dtype
        body.store(dtype, place(number, dtype, True), value)
    text = _LOOP.format(*map("\n".join, (sorted(declarations), setup.lines, body.lines)))
    return program, _CALL(entry_point(text, lambda: [text]))


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    if not values.ndim:
        return np.full(LANES, values)
    return np.ascontiguousarray(values) if len(values) == length else np.resize(values, length)


def run_compiled(function: Callable, *arguments: Any) -> Any:
    """`function` on each element of flat arrays of one length. NumPy scalars are shared by all.

    Denormal numbers are not flushed, so this is for functions that never meet one.
    """
    program, kernel = _kernel(function, tuple((each.dtype, each.ndim) for each in arguments))
    (length,) = {len(each) for each in arguments if each.ndim}
    padded = max(-(-length // LANES), 1) * LANES
    arrays = [_padded(each, padded) for each in arguments]
    results = [np.empty(padded, program.operations[line].dtype) for line in program.outputs]
    addresses = np.array([array.ctypes.data for array in arrays + results], np.int64)
    kernel(addresses.ctypes.data, padded)
    return program.structure.unflatten([result[:length] for result in results])
