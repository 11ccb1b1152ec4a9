"""A creature's world, beside its brain in the live view."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from vessel.cli.view.app import WatchApp
from vessel.cli.view.panel import MUTED, Line, Panel
from vessel.embodied.agent import Agent, Move
from vessel.embodied.world import World

_CREATURE = "bold #5fd7ff"
_GLYPHS = {".": ("· ", "#4e5a65"), "#": ("██", MUTED)}
_GOOD, _BAD = "bold #87d787", "bold #ff5f5f"
_LEAST_WIDTH, _MOST_WIDTH = 24, 48
_CAPTION_LINES = 3


def _shown(size: int, centre: int, room: int) -> slice:
    start = min(max(centre - room // 2, 0), max(size - room, 0))
    return slice(start, start + room)


class WorldPanel(Panel):
    """The map, or the part around the creature, with the score. What feeds is green."""

    def __init__(self, world: World) -> None:
        super().__init__("World")
        self.styles.width = min(max(2 * world.cells.shape[1], _LEAST_WIDTH), _MOST_WIDTH) + 4
        self._move: Move | None = None
        self._moves = self._food = self._dangers = 0
        self._earlier: deque[int] = deque(maxlen=_MOST_WIDTH)

    def note(self, move: Move) -> None:
        """Take in a move."""
        if self._move is not None and move.episode != self._move.episode:
            self._earlier.append(self._food - self._dangers)
            self._food = self._dangers = 0
        self._food += move.reward > 0
        self._dangers += move.reward < 0
        self._move, self._moves = move, self._moves + 1

    def version(self) -> int:
        return self._moves

    def draw(self, width: int, height: int) -> list[Line]:
        if self._move is None:
            return [[("press s or r to begin", MUTED)]]
        place = self._move.place
        food, danger = (_BAD, _GOOD) if place.swapped else (_GOOD, _BAD)
        glyphs = _GLYPHS | {"F": ("F ", food), "X": ("X ", danger)}
        rows, (row, column) = str(place).splitlines(), place.position.tolist()
        across = _shown(len(rows[0]), column, width // 2)
        lines: list[Line] = [
            [glyphs.get(symbol, (symbol + " ", _CREATURE)) for symbol in each[across]]
            for each in rows[_shown(len(rows), row, max(height - _CAPTION_LINES, 1))]
        ]
        earlier = " ".join(map(str, list(self._earlier)[-((width - 7) // 4) :])) or "-"
        return [
            *lines,
            [(f"episode {self._move.episode + 1}, move {place.moves}", MUTED)],
            [(f"{self._food} food", _GOOD), (", ", MUTED), (f"{self._dangers} dangers", _BAD)],
            [("before ", MUTED), (earlier, "bold")],
        ]


def creature_view(title: str, agent: Agent, world: World, episodes: int) -> WatchApp:
    """The view of an agent's life, in which a step is a move."""
    panel, moves = WorldPanel(world), agent.moves(world, episodes)
    think = agent.creature.think_steps * agent.streams.dt

    def advance(ms: float) -> Iterator[None]:
        return map(panel.note, islice(moves, max(round(ms / think), 1)))

    agent.simulation.run(0)
    return WatchApp(title, agent.streams, advance, step=think, column=think / 10, beside=panel)
