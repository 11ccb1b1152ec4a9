"""A grid world. Its arithmetic is on integers, so it is the same in JAX and in NumPy."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32, Int32, UInt8, UInt32

from vessel.embodied.maps import (
    BUILT_IN,
    EMPTY,
    LONGEST_SIDE,
    WALL,
    GridMap,
    Thing,
    cell_code,
    draw_map,
    paint_map,
    parse_map,
    with_built_in,
)
from vessel.embodied.task import (
    MOST_MOVES,
    ReversibleTask,
    Task,
    episode_key,
    move_random,
    pick,
    require_jax,
    swap_word,
)
from vessel.errors import InputError, located
from vessel.exact.random import Random
from vessel.validation.arguments import MAX_WORD, whole_number

_LARGEST_FILE = 16 * LONGEST_SIDE**2
_STRIDES = np.array([[-1, 0], [0, 1], [1, 0], [0, -1]], np.int32)
_TURNS = np.array([3, 0, 1], np.int32)
_SIDES = ("left", "ahead", "right")

# What food, a danger and a wall are worth when out of sight, next to the creature, two cells away
# and further, in the default world. benchmarks/scripted_policy.py searches for a better table.
SCRIPTED_VALUES = np.array([[0, 110, 50, 45], [0, -85, -25, -12], [0, -150, -30, -25]], np.int32)
_AHEAD_BONUS = np.array([0, 16, 0], np.int32)
_EXPLORATION_NOISE = np.uint32(30)

_Path = str | os.PathLike[str]


def _word(value: ArrayLike, name: str) -> UInt32[Array, ""]:
    if not isinstance(value, Array):
        value = np.uint32(whole_number(value, name, most=MAX_WORD))
    return jnp.asarray(value, jnp.uint32)


def _read_text(path: _Path) -> str:
    from vessel.tables.encoding import to_utf8

    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path}: is too large for a map")
    try:
        return to_utf8(str(path), data)[0].decode()
    except InputError:
        raise InputError(f"{path}: is not a text file; save the map as plain text") from None


class WorldState(NamedTuple):
    """The state of a world. `str` draws it as a map."""

    cells: Int32[Array, "height width"]
    position: Int32[Array, "2"]
    heading: Int32[Array, ""]
    """Up, right, down or left, as 0 to 3."""
    moves: UInt32[Array, ""]
    swapped: Bool[Array, ""]
    key: UInt32[Array, "2"]

    def random(self, stream: str, index: Any = 0) -> Random:
        """The random numbers that a named stream has for this move."""
        return move_random(self.key, stream, self.moves, index)

    def __str__(self) -> str:
        row, column = np.asarray(self.position)
        return draw_map(np.asarray(self.cells), row, column, int(self.heading))


class _SenseNames:
    """The names of a world's senses. Read from the class, they are those of the default world."""

    def __get__(self, world: "World | None", owner: type) -> tuple[str, ...]:
        things = BUILT_IN if world is None else world.things
        return tuple(f"{each.name} {side}" for each in things if each.visible for side in _SIDES)


class World(ReversibleTask):
    """A walled grid over which things are scattered anew for each episode.

    A creature turns left, keeps its heading or turns right, then steps unless a wall is in the way.
    Food gives a reward of 1 and a danger -1, and either then moves to a random empty cell. In each
    of its three directions it senses the nearest thing, as 1 / distance. Its `baseline` is
    a scripted forager that knows of a swap. A world with other things or senses has none.

    Args:
        width: The number of columns of cells. Default 12.
        height: The number of rows. Default 12.
        food: How many pieces of food are scattered. Default 16.
        dangers: How many dangers are scattered. Default 16.
        walls: How many cells of wall are scattered. Default 8.
        sight: How many cells far the creature senses. Default 3.
        moves: The largest number of moves in an episode. Default 200.
        swap_at: The episode from which every reward has the opposite sign. Default never.
        things: Further kinds of things, such as goals and cues. See `Thing`. Default: none.
    """

    cells: Int32[Any, "*maps height width"]
    start: Int32[Any, "*maps 3"]
    scattered: Int32[Any, " things"]
    swap_at: UInt32[Any, ""]
    sight: int = eqx.field(static=True)
    moves: int = eqx.field(static=True)
    things: tuple[Thing, ...] = eqx.field(static=True, default=BUILT_IN)

    actions: ClassVar = _SIDES  # type: ignore[misc]
    senses: ClassVar[Any] = _SenseNames()  # type: ignore[misc]

    def __init__(
        self,
        width: int = 12,
        height: int = 12,
        *,
        food: int = 16,
        dangers: int = 16,
        walls: int = 8,
        sight: int = 3,
        moves: int = 200,
        swap_at: int | None = None,
        things: Sequence[Thing] = (),
    ) -> None:
        shape = (
            whole_number(height, "height", 1, LONGEST_SIDE),
            whole_number(width, "width", 1, LONGEST_SIDE),
        )
        self.things = with_built_in(things)
        given = {"food": food, "dangers": dangers, "walls": walls}
        counts = {name: whole_number(count, name) for name, count in given.items()}
        own = [(each.name, each.count) for each in self.things[len(BUILT_IN) :]]
        scattered = [*counts.items(), *own]
        if sum(count for _, count in scattered) >= width * height:
            listed = ", ".join(f"{count} {name}" for name, count in scattered)
            raise InputError(
                f"{listed} and a creature don't fit in {width} by {height} cells; make the world "
                "larger, or use fewer things"
            )
        self.cells, self.start = np.zeros(shape, np.int32), np.full(3, -1, np.int32)
        self.scattered = np.array([count for _, count in scattered], np.int32)
        self.swap_at = swap_word(swap_at)
        self.sight = whole_number(sight, "sight", 1, LONGEST_SIDE)
        self.moves = whole_number(moves, "moves", 1, MOST_MOVES)

    @property
    def score_name(self) -> str:  # type: ignore[override]
        """What the sum of an episode's rewards is called."""
        is_plain = self.things == BUILT_IN and type(self).step is World.step
        return "food eaten minus dangers met" if is_plain else Task.score_name

    @classmethod
    def _from_maps(cls, texts: Sequence[tuple[_Path | None, str]], options: dict[str, Any]) -> Self:
        for name in options.keys() & {"width", "height", "food", "dangers", "walls"}:
            raise InputError(
                f"{name} cannot be given together with a map, which sets it; leave it out"
            )
        if any(each.count for each in with_built_in(options.get("things", ()))):
            raise InputError(
                "a thing's count cannot be given together with a map, which sets it; leave it out"
            )
        empty, maps = cls(food=0, dangers=0, walls=0, **options), []
        for place, text in texts:
            with nullcontext() if place is None else located(place):
                maps.append(parse_map(text, empty.things))
        if len({each.cells.shape for each in maps}) != 1:
            raise InputError("a world needs one map, or several of the same width and height")
        drawn = maps[0] if len(maps) == 1 else GridMap(*map(np.stack, zip(*maps, strict=True)))
        return eqx.tree_at(lambda world: (world.cells, world.start), empty, tuple(drawn))

    @classmethod
    def from_text(cls, text: str | Sequence[str], **options: Any) -> Self:
        """The world whose episodes start from a drawing, or from a random one of several.

        Its symbols are `.`, `F` for food, `X` for a danger, `#` for a wall, and those of `things`.
        One of `^ > v <` places the creature, which otherwise starts on a random empty cell.

        Args:
            text: The drawing, or a list of drawings of one size.
            **options: `sight`, `moves`, `swap_at` and `things`, as for `World`.
        """
        if not isinstance(text, list | tuple):
            return cls._from_maps([(None, text)], options)  # type: ignore[list-item]
        return cls._from_maps([(f"map {n}", each) for n, each in enumerate(text, 1)], options)

    @classmethod
    def from_file(cls, path: _Path | Sequence[_Path], **options: Any) -> Self:
        """`from_text` for text files.

        Args:
            path: The file, or a list of files.
            **options: `sight`, `moves`, `swap_at` and `things`, as for `World`.
        """
        paths: Any = path if isinstance(path, list | tuple) else [path]
        return cls._from_maps([(each, _read_text(each)) for each in paths], options)

    def reset(self, seed: ArrayLike, episode: ArrayLike = 0) -> WorldState:
        require_jax()
        return reset_grid(jnp, self, _word(seed, "seed"), _word(episode, "episode"))

    def sense(self, state: WorldState) -> Float32[Array, " senses"]:
        require_jax()
        return sense_grid(jnp, self, state)

    def step(self, state: WorldState, action: ArrayLike) -> tuple[WorldState, Float32[Array, ""]]:
        if not isinstance(action, Array):
            action = whole_number(np.asarray(action)[()], "action", most=len(self.actions) - 1)
        require_jax()
        return step_grid(jnp, self, state, action)

    def done(self, state: WorldState) -> Bool[Array, ""] | bool:
        return _is_kind(self, state.cells[state.position[0], state.position[1]], "ends")

    def draw(self, state: WorldState) -> str:
        return str(state)

    def image(self, state: WorldState) -> UInt8[np.ndarray, "height width 3"]:
        row, column = np.asarray(state.position)
        return paint_map(np.asarray(state.cells), row, column, int(state.heading))

    def baseline(self, state: WorldState, random: Random) -> Int32[Array, ""] | None:
        if self.things != BUILT_IN or tuple(self.senses) != World.senses:
            return None
        return scripted_action(SCRIPTED_VALUES, self.sense(state), state.swapped, random)


def scripted_action(
    values: Int32[Any, "3 4"], senses: Float32[Array, "9"], swapped: Bool[Array, ""], random: Random
) -> Int32[Array, ""]:
    """Towards near food, away from near dangers and walls, and otherwise mostly straight on.

    A little chance keeps it from walking in circles.
    """
    sensed = senses.reshape(3, 3)
    sensed = jnp.where(swapped, sensed[np.array([1, 0, 2])], sensed)
    distance = jnp.select([sensed == 1, sensed == 0.5, sensed > 0], [1, 2, 3], 0)
    value = jnp.take_along_axis(jnp.asarray(values), distance, axis=1).sum(axis=0)
    noise = jnp.stack([random.bits() % _EXPLORATION_NOISE for _ in _SIDES]).astype(jnp.int32)
    value += _AHEAD_BONUS + noise
    return pick(value == value.max(), random.bits())


# The rules take NumPy or `jax.numpy` as `xp`, since JAX cannot run in a forked process.


def _is_kind(world: World, cell: Int32[Any, "*cells"], *when_met: str) -> Any:
    found = [cell == cell_code(each.symbol) for each in world.things if each.when_met in when_met]
    return reduce(or_, found) if found else False


def _cell_at(xp: Any, state: WorldState, places: Int32[Any, "*places 2"]) -> Int32[Any, "*places"]:
    (height, width), row, column = state.cells.shape, places[..., 0], places[..., 1]
    inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
    return xp.where(inside, xp.asarray(state.cells)[row % height, column % width], WALL)


def reset_grid(xp: Any, world: World, seed: Any, episode: Any) -> WorldState:
    """`World.reset`."""
    cells, start = xp.asarray(world.cells), xp.asarray(world.start)
    key, moves = episode_key(seed, episode, xp), xp.uint32(0)
    if cells.ndim == 3:
        chosen = pick(xp.ones(len(cells), bool), move_random(key, "drawing", moves).bits(), xp)
        cells, start = cells[chosen], start[chosen]
    draws = move_random(key, "map", moves, xp.arange(cells.size, dtype=np.uint32)).bits()
    rank = xp.argsort(xp.argsort(draws, stable=True), stable=True).reshape(cells.shape)
    ends = xp.cumsum(xp.asarray(world.scattered))
    for at, thing in reversed(list(enumerate(world.things))):
        cells = xp.where(rank < ends[at], cell_code(thing.symbol), cells)
    random = move_random(key, "start", moves)
    row, column = xp.divmod(pick(cells.ravel() == EMPTY, random.bits(), xp), cells.shape[1])
    heading = (random.bits() >> 30).astype(np.int32)
    start = xp.where(start[0] < 0, xp.stack([row, column, heading]).astype(np.int32), start)
    return WorldState(cells, start[:2], start[2], moves, world.is_swapped(episode), key)


def sense_grid(xp: Any, world: World, state: WorldState) -> Float32[Any, " senses"]:
    """`World.sense`."""
    distances = np.arange(1, world.sight + 1, dtype=np.int32)
    strides = xp.asarray(_STRIDES)[(state.heading + _TURNS) % 4]
    places = state.position[None, None] + strides[:, None] * distances[None, :, None]
    visible = np.array([cell_code(each.symbol) for each in world.things if each.visible], np.int32)
    seen = _cell_at(xp, state, places)[None] == visible[:, None, None]
    nearest = xp.argmax(seen.any(axis=0), axis=1)
    nearness = xp.asarray((1 / distances).astype(np.float32))[nearest][None]
    is_nearest = xp.take_along_axis(seen, nearest[None, :, None], axis=2)[..., 0]
    return xp.where(is_nearest, nearness, 0.0).ravel()


def step_grid(xp: Any, world: World, state: WorldState, action: Any) -> tuple[WorldState, Any]:
    """`World.step`."""
    heading = (state.heading + xp.asarray(_TURNS)[action]) % 4
    wanted = state.position + xp.asarray(_STRIDES)[heading]
    met, reward = _cell_at(xp, state, wanted), np.float32(0)
    position = xp.where(_is_kind(world, met, "blocks"), state.position, wanted)
    for thing in world.things:
        value = xp.where(state.swapped, np.float32(0 - thing.reward), np.float32(thing.reward))
        reward = xp.where(met == cell_code(thing.symbol), value, reward)

    cells, index = xp.ravel(state.cells), xp.arange(state.cells.size)
    elsewhere = pick(cells == EMPTY, state.random("return").bits(), xp)
    here = position[0] * state.cells.shape[1] + position[1]
    cells = xp.where((index == here) & _is_kind(world, met, "moves", "vanishes"), EMPTY, cells)
    cells = xp.where((index == elsewhere) & _is_kind(world, met, "moves"), met, cells)
    moved = state._replace(
        cells=cells.reshape(state.cells.shape),
        position=position,
        heading=heading,
        moves=state.moves + np.uint32(1),
    )
    return moved, reward
