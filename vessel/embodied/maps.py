"""The kinds of things in a grid world, and maps as text."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int32, UInt8

from vessel.errors import InputError, located, unknown
from vessel.validation import arguments

SYMBOLS = ".FX#"
EMPTY, WALL = SYMBOLS.index("."), SYMBOLS.index("#")
FACINGS = "^>v<"
LONGEST_SIDE = 1024
_WHEN_MET = ("stays", "moves", "vanishes", "blocks", "ends")
_COLOURS = np.array([[245, 245, 240], [46, 160, 67], [215, 58, 73], [70, 70, 80]], np.uint8)
_CREATURE = np.array([31, 111, 235], np.uint8)
_CELL_PIXELS = 16


@dataclass(frozen=True)
class Thing:
    """A kind of thing in a `World`, such as a goal, a cue or an obstacle.

    Args:
        name: The start of the names of its three senses, as in "goal ahead".
        symbol: Its character in a map. `F`, `X` and `#` redefine food, danger and wall.
        reward: What the creature gets for stepping on it or against it. Default 0.
        when_met: What happens then. The thing "stays" (the default), "moves" to a random empty
            cell, "vanishes", "blocks" the way, or "ends" the episode.
        visible: If false, it has no senses and hides nothing behind it. Default true.
        count: How many are scattered in a world that has no map. Default 0.

    Example:
        >>> goal = vessel.Thing("goal", "G", reward=1.0, when_met="ends")
        >>> vessel.World.from_text(">..G", things=[goal])
    """

    name: str
    symbol: str
    _: KW_ONLY
    reward: float = 0.0
    when_met: str = "stays"
    visible: bool = True
    count: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a thing's name must be text, not {self.name!r}")
        with located(f"the thing {self.name!r}"):
            symbol = self.symbol
            is_character = isinstance(symbol, str) and len(symbol) == 1 and symbol.isprintable()
            if not is_character or symbol in " ." + FACINGS:
                raise InputError(f"symbol must be one character but . ^ > v <, not {symbol!r}")
            if self.when_met not in _WHEN_MET:
                raise unknown("when_met", self.when_met, _WHEN_MET)
            if not isinstance(self.visible, bool):
                raise InputError(f"visible must be true or false, not {self.visible!r}")
            arguments.numbers_of(arguments.number(self.reward, "reward"), "reward", 1)
            arguments.whole_number(self.count, "count")


BUILT_IN = (
    Thing("food", "F", reward=1.0, when_met="moves"),
    Thing("danger", "X", reward=-1.0, when_met="moves"),
    Thing("wall", "#", when_met="blocks"),
)


def cell_code(symbol: str) -> int:
    """The number of a symbol in a grid: 0 to 3, or the code point of a user's own."""
    return SYMBOLS.index(symbol) if symbol in SYMBOLS else ord(symbol)


def with_built_in(things: Sequence[Thing]) -> tuple[Thing, ...]:
    """Food, danger and wall, as `things` may redefine them, and then the other `things`."""
    if not isinstance(things, Sequence) or not all(isinstance(each, Thing) for each in things):
        raise InputError(f"things must be a list of Thing, not {things!r:.60}")
    kinds = tuple({each.symbol: each for each in (*BUILT_IN, *things)}.values())
    for field, among in (("symbol", things), ("name", kinds)):
        values = [getattr(each, field) for each in among]
        for value in values:
            if values.count(value) > 1:
                raise InputError(f"two things have the {field} {value!r}; change one")
    if any(each.count for each in kinds[: len(BUILT_IN)]):
        raise InputError("F, X and # take no count; give it as food, dangers or walls")
    if kinds[WALL - 1].when_met != "blocks":
        raise InputError('# is also the edge of the world, so it needs when_met="blocks"')
    return kinds


class GridMap(NamedTuple):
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
    return lines[drawn[0] - 1 : drawn[-1]] if drawn else []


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


def parse_map(text: str, things: Sequence[Thing] = BUILT_IN) -> GridMap:
    """Read a drawing. Space around it is passed over."""
    if not isinstance(text, str):
        raise InputError(f"a map must be text, not {type(text).__name__}")
    codes = {each.symbol: cell_code(each.symbol) for each in things}
    codes |= dict.fromkeys("." + FACINGS, EMPTY)
    listed = ", ".join(f"{each.symbol} ({each.name})" for each in things)
    legend = f"a map has . (empty), {listed} and one of ^ > v < (the creature)"
    if not (rows := _rows(text)):
        raise InputError(f"the map is empty; {legend}")
    first, _, top = rows[0]
    if max(len(rows), len(top)) > LONGEST_SIDE:
        raise InputError(f"a map is at most {LONGEST_SIDE} cells wide and high")
    cells, start = np.zeros((len(rows), len(top)), np.int32), np.full(3, -1, np.int32)
    for y, (number, indent, row) in enumerate(rows):
        for x, symbol in enumerate(row):
            place = f"line {number}, column {indent + x + 1}"
            if symbol not in codes:
                raise InputError(f"{place}: unknown symbol {symbol!r}; {legend}")
            if symbol in FACINGS:
                if start[0] >= 0:
                    raise InputError(f"{place}: a second creature; a map has at most one")
                start[:] = y, x, FACINGS.index(symbol)
        if len(row) != len(top):
            raise InputError(
                f"line {number} has {len(row)} cells, but line {first} has {len(top)}; "
                "make all lines equally long"
            )
        cells[y] = [codes[symbol] for symbol in row]
    _require_aligned(rows)
    if not (cells == EMPTY).any():
        raise InputError(
            "the map has no empty cell for the creature to start on; draw a . or one of ^ > v <"
        )
    return GridMap(cells, start)


def draw_map(cells: Int32[np.ndarray, "height width"], row: int, column: int, heading: int) -> str:
    """The text that `parse_map` reads back."""
    built_in = np.array([ord(symbol) for symbol in SYMBOLS])[np.minimum(cells, WALL)]
    symbols = np.where(cells > WALL, cells, built_in).astype(np.uint32).view("U1")
    symbols[row, column] = FACINGS[heading]
    return "\n".join("".join(line) for line in symbols)


def paint_map(
    cells: Int32[np.ndarray, "rows columns"], row: int, column: int, heading: int
) -> UInt8[np.ndarray, "height width 3"]:
    """The map as pixels."""
    own = (cells[..., None] * np.array([[[97, 57, 157]]]) % 160 + 64).astype(np.uint8)
    colours = np.where(cells[..., None] > WALL, own, _COLOURS[np.minimum(cells, WALL)])
    pixels = colours.repeat(_CELL_PIXELS, 0).repeat(_CELL_PIXELS, 1)
    down, across = np.indices((_CELL_PIXELS, _CELL_PIXELS))
    arrow = np.rot90(abs(2 * across + 1 - _CELL_PIXELS) <= down, -heading)
    top, left = row * _CELL_PIXELS, column * _CELL_PIXELS
    pixels[top : top + _CELL_PIXELS, left : left + _CELL_PIXELS][arrow] = _CREATURE
    return pixels
