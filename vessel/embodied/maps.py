"""Maps as text."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError

EMPTY, FOOD, DANGER, WALL = range(4)
SYMBOLS = ".FX#"
FACINGS = "^>v<"
LONGEST_SIDE = 1024
_LEGEND = "a map has . (empty), F (food), X (danger), # (wall) and one of ^ > v < (the creature)"


class Map(NamedTuple):
    """The cells, and the creature's row, column and heading. Those are -1 where it is not drawn."""

    cells: Int32[np.ndarray, "height width"]
    start: Int32[np.ndarray, "3"]


def _rows(text: str) -> list[tuple[int, int, str]]:
    """The number, the indent and the content of each line of the drawing."""
    lines = [
        (number, len(line) - len(line.lstrip()), line.strip())
        for number, line in enumerate(text.splitlines(), 1)
    ]
    drawn = [number for number, _, row in lines if row]
    if not drawn:
        raise InputError(f"the map is empty; {_LEGEND}")
    return lines[drawn[0] - 1 : drawn[-1]]


def _require_aligned(rows: list[tuple[int, int, str]]) -> None:
    """Refuse spaces that stand for cells at an edge. Passing over them would shift their row."""
    # The first line of a Python string has no indent of its own.
    indents = [(number, indent) for number, indent, _ in rows if number > 1 or indent]
    for number, indent in indents:
        if indent != indents[0][1]:
            raise InputError(
                f"line {number} starts in column {indent + 1}, but line {indents[0][0]} in column "
                f"{indents[0][1] + 1}; align them, and write an empty cell as ."
            )


def parse_map(text: str) -> Map:
    """Read a drawing. Space around it is passed over."""
    if not isinstance(text, str):
        raise InputError(f"a map must be text, not {type(text).__name__}")
    rows = _rows(text)
    first, _, top = rows[0]
    if max(len(rows), len(top)) > LONGEST_SIDE:
        raise InputError(f"a map is at most {LONGEST_SIDE} cells wide and high")
    cells, start = np.zeros((len(rows), len(top)), np.int32), np.full(3, -1, np.int32)
    for y, (number, indent, row) in enumerate(rows):
        for x, symbol in enumerate(row):
            place = f"line {number}, column {indent + x + 1}"
            if symbol not in SYMBOLS + FACINGS:
                raise InputError(f"{place}: unknown symbol {symbol!r}; {_LEGEND}")
            if symbol in FACINGS:
                if start[0] >= 0:
                    raise InputError(f"{place}: a second creature; a map has at most one")
                start[:] = y, x, FACINGS.index(symbol)
        if len(row) != len(top):
            raise InputError(f"line {number} has {len(row)} cells, but line {first} has {len(top)}")
        cells[y] = [max(SYMBOLS.find(symbol), EMPTY) for symbol in row]
    _require_aligned(rows)
    if not (cells == EMPTY).any():
        raise InputError("the map has no empty cell for the creature to start on")
    return Map(cells, start)


def draw_map(cells: Int32[np.ndarray, "height width"], row: int, column: int, heading: int) -> str:
    """The text that `parse_map` reads back."""
    symbols = np.array(list(SYMBOLS))[cells]
    symbols[row, column] = FACINGS[heading]
    return "\n".join("".join(line) for line in symbols)
