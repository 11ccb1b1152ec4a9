"""A creature's world, beside its brain in the live view."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from vessel.cli.view.app import WatchApp
from vessel.cli.view.panel import MUTED, Line, Panel, label
from vessel.embodied.agent import Agent, Move
from vessel.embodied.maps import BUILT_IN, FACINGS
from vessel.embodied.stepped import AnyWorld, play_episodes, stepped
from vessel.embodied.world import World, WorldState

_CREATURE = "bold #5fd7ff"
_GLYPHS = {".": ("· ", "#4e5a65"), "#": ("██", MUTED)} | {s: (s + " ", _CREATURE) for s in FACINGS}
_GOOD, _BAD = "bold #87d787", "bold #ff5f5f"
_LEAST_WIDTH, _MOST_WIDTH = 24, 48
_CAPTION_LINES = 3


def _shown(size: int, centre: int, room: int) -> slice:
    start = min(max(centre - room // 2, 0), max(size - room, 0))
    return slice(start, start + room)


def _grid(world: World, place: WorldState, width: int, height: int) -> list[Line]:
    """The map, or the part around the creature. What gives a reward is green."""
    glyphs = {}
    for thing in world.things:
        reward = -thing.reward if place.swapped else thing.reward
        style = _GOOD if reward > 0 else _BAD if reward < 0 else "bold"
        glyphs[thing.symbol] = label(thing.symbol, 2), style
    glyphs |= _GLYPHS
    rows, (row, column) = str(place).splitlines(), place.position.tolist()
    across = _shown(len(rows[0]), column, width // 2)
    return [[glyphs[s] for s in each[across]] for each in rows[_shown(len(rows), row, height)]]


class WorldPanel(Panel):
    """The task's picture, with the score of this episode and of the earlier ones.

    With no world, the place of each move is its picture.
    """

    def __init__(self, world: AnyWorld | None) -> None:
        super().__init__("World")
        self._draw: Callable[..., str] = str if world is None else stepped(world).draw
        self._grid = world if isinstance(world, World) and type(world).draw is World.draw else None
        width = _MOST_WIDTH if self._grid is None else 2 * self._grid.cells.shape[-1]
        self.styles.width = min(max(width, _LEAST_WIDTH), _MOST_WIDTH) + 4
        self._move: Move | None = None
        self._moves, self._rewards = 0, list[float]()
        self._earlier: deque[float] = deque(maxlen=_MOST_WIDTH)

    def note(self, move: Move) -> None:
        """Take in a move."""
        if self._move is not None and move.episode != self._move.episode:
            self._earlier.append(sum(self._rewards))
            self._rewards.clear()
        self._rewards.append(move.reward)
        self._move, self._moves = move, self._moves + 1

    def version(self) -> int:
        return self._moves

    def _score(self) -> Line:
        if self._grid is None or self._grid.things != BUILT_IN:
            return [("reward ", MUTED), (f"{sum(self._rewards):g}", "bold")]
        food, dangers = sum(r > 0 for r in self._rewards), sum(r < 0 for r in self._rewards)
        return [(f"{food} food", _GOOD), (", ", MUTED), (f"{dangers} dangers", _BAD)]

    def draw(self, width: int, height: int) -> list[Line]:
        if self._move is None:
            return [[("press s or r to begin", MUTED)]]
        place, room = self._move.place, max(height - _CAPTION_LINES, 1)
        if self._grid is None:
            lines = [[(line, "none")] for line in self._draw(place).splitlines()[:room]]
        else:
            lines = _grid(self._grid, place, width, room)
        earlier = [f"{score:.4g}" for score in self._earlier][-((width - 7) // 4) :]
        while len(earlier) > 1 and len(" ".join(earlier)) > width - 7:
            del earlier[0]
        return [
            *lines,
            [(f"episode {self._move.episode + 1}, move {len(self._rewards)}", MUTED)],
            self._score(),
            [("before ", MUTED), (" ".join(earlier) or "-", "bold")],
        ]


def creature_view(
    title: str, agent: Agent, world: AnyWorld, episodes: int, seed: int = 0
) -> WatchApp:
    """The view of an agent's life, in which a step is a move."""
    panel = WorldPanel(world)
    moves = (move for move, _ in play_episodes(agent, stepped(world), seed, range(episodes)))
    think = agent.creature.think_steps * agent.streams.dt

    def advance(ms: float) -> Iterator[None]:
        return map(panel.note, islice(moves, max(round(ms / think), 1)))

    agent.simulation.run(0)
    return WatchApp(title, agent.streams, advance, step=think, column=think / 10, beside=panel)
