"""A grid world in pure JAX. Its arithmetic is on integers, so it is the same wherever it runs."""

import os
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32, Int32, UInt32

from vessel.embodied.maps import DANGER, EMPTY, FOOD, LONGEST_SIDE, WALL, draw_map, parse_map
from vessel.errors import InputError, located
from vessel.exact.random import Random, stream_words, threefry
from vessel.validation.arguments import MAX_WORD, whole_number

_NEVER = MAX_WORD
_MOST_MOVES = 2**24
_LARGEST_FILE = 16 * LONGEST_SIDE**2
_STRIDES = np.array([[-1, 0], [0, 1], [1, 0], [0, -1]], np.int32)
_TURNS = np.array([3, 0, 1], np.int32)


def _word(value: Any, name: str) -> UInt32[Array, ""]:
    if not isinstance(value, Array):
        value = np.uint32(whole_number(value, name, most=MAX_WORD))
    return jnp.asarray(value, jnp.uint32)


def _swap_word(swap_at: int | None) -> np.uint32:
    return np.uint32(_NEVER if swap_at is None else whole_number(swap_at, "swap_at", most=MAX_WORD))


def pick(among: Bool[Array, " options"], bits: UInt32[Array, ""]) -> Int32[Array, ""]:
    """The position of one of the true entries, by chance."""
    count = jnp.cumsum(among.astype(jnp.int32))
    return jnp.argmax(count > (bits >> 1).astype(jnp.int32) % jnp.maximum(count[-1], 1))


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
        key = self.key ^ stream_words(stream)
        return Random((key[0], key[1]), (self.moves, jnp.uint32(0)), jnp.uint32(index))

    def __str__(self) -> str:
        row, column = np.asarray(self.position)
        return draw_map(np.asarray(self.cells), row, column, int(self.heading))


class World(eqx.Module):
    """A walled grid over which `food`, `dangers` and `walls` are scattered anew for each episode.

    A creature turns left, keeps its heading or turns right, then steps unless a wall is in the way.
    Food gives a reward of 1 and a danger -1, and either then moves to a random empty cell. In each
    of its three directions it senses the nearest thing within `sight` cells, as 1 / distance.
    An episode has `moves` moves. From the episode `swap_at` on, food hurts and dangers feed.
    """

    cells: Int32[Any, "height width"]
    start: Int32[Any, "3"]
    scattered: Int32[Any, "3"]
    swap_at: UInt32[Any, ""]
    sight: int = eqx.field(static=True)
    moves: int = eqx.field(static=True)

    actions: ClassVar = ("left", "ahead", "right")
    senses: ClassVar = tuple(
        f"{thing} {side}"
        for thing in ("food", "danger", "wall")
        for side in ("left", "ahead", "right")
    )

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
    ) -> None:
        shape = (
            whole_number(height, "height", 1, LONGEST_SIDE),
            whole_number(width, "width", 1, LONGEST_SIDE),
        )
        things = {"food": food, "dangers": dangers, "walls": walls}
        counts = [whole_number(count, name) for name, count in things.items()]
        if sum(counts) >= width * height:
            raise InputError(
                f"{food} food, {dangers} dangers, {walls} walls and a creature "
                f"don't fit in {width} by {height} cells"
            )
        self.cells, self.start = np.zeros(shape, np.int32), np.full(3, -1, np.int32)
        self.scattered = np.array(counts, np.int32)
        self.swap_at = _swap_word(swap_at)
        self.sight = whole_number(sight, "sight", 1, LONGEST_SIDE)
        self.moves = whole_number(moves, "moves", 1, _MOST_MOVES)

    @classmethod
    def from_text(cls, text: str, **options: Any) -> "World":
        """The world whose episodes start from a drawing, with `sight`, `moves` and `swap_at`.

        Its symbols are `.`, `F` for food, `X` for a danger and `#` for a wall. One of `^ > v <`
        places the creature, which otherwise starts on a random empty cell.
        """
        for name in options.keys() & {"width", "height", "food", "dangers", "walls"}:
            raise InputError(f"{name} cannot be given together with a map, which sets it")
        empty = cls(food=0, dangers=0, walls=0, **options)
        return eqx.tree_at(lambda world: (world.cells, world.start), empty, tuple(parse_map(text)))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **options: Any) -> "World":
        """`from_text` for a text file."""
        from vessel.tables.encoding import to_utf8

        try:
            with Path(path).open("rb") as file:
                data = file.read(_LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if len(data) > _LARGEST_FILE:
            raise InputError(f"{path}: is too large for a map")
        try:
            text = to_utf8(str(path), data)[0].decode()
        except InputError:
            raise InputError(f"{path}: is not a text file") from None
        with located(path):
            return cls.from_text(text, **options)

    def swapped_from(self, episode: int | None) -> "World":
        """The same world with another `swap_at`."""
        return eqx.tree_at(lambda world: world.swap_at, self, _swap_word(episode))

    def reset(self, seed: ArrayLike, episode: ArrayLike = 0) -> WorldState:
        """The start of an episode. Each pair of 32-bit numbers has a map of its own."""
        episode, (key0, key1) = _word(episode, "episode"), stream_words("world")
        key = jnp.stack(threefry(key0, key1, _word(seed, "seed"), episode))
        drawn, start = jnp.asarray(self.cells), jnp.asarray(self.start)
        swapped = (episode >= self.swap_at) & (self.swap_at != np.uint32(_NEVER))
        state = WorldState(drawn, start[:2], start[2], jnp.uint32(0), swapped, key)
        draws = state.random("map", jnp.arange(drawn.size, dtype=jnp.uint32)).bits()
        rank = jnp.argsort(jnp.argsort(draws, stable=True), stable=True).reshape(drawn.shape)
        cells, ends = drawn, jnp.cumsum(jnp.asarray(self.scattered))
        for thing in (WALL, DANGER, FOOD):
            cells = jnp.where(rank < ends[thing - FOOD], thing, cells)
        random = state.random("start")
        row, column = jnp.divmod(pick(cells.ravel() == EMPTY, random.bits()), cells.shape[1])
        heading = (random.bits() >> 30).astype(jnp.int32)
        start = jnp.where(start[0] < 0, jnp.stack([row, column, heading]), start)
        return state._replace(cells=cells, position=start[:2], heading=start[2])

    def _at(self, state: WorldState, places: Int32[Array, "*places 2"]) -> Int32[Array, "*places"]:
        (height, width), row, column = state.cells.shape, places[..., 0], places[..., 1]
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        return jnp.where(inside, jnp.asarray(state.cells).at[row, column].get(mode="clip"), WALL)

    def sense(self, state: WorldState) -> Float32[Array, "9"]:
        """What the creature senses, in the order of `senses`."""
        distances = np.arange(1, self.sight + 1, dtype=np.int32)
        strides = jnp.asarray(_STRIDES)[(state.heading + _TURNS) % 4]
        rays = self._at(
            state, state.position[None, None] + strides[:, None] * distances[None, :, None]
        )
        nearest = jnp.argmax(rays != EMPTY, axis=1)
        seen = jnp.take_along_axis(rays, nearest[:, None], axis=1).T
        nearness = jnp.asarray((1 / distances).astype(np.float32))[nearest][None]
        things = np.array([[FOOD], [DANGER], [WALL]], np.int32)
        return jnp.where(seen == things, nearness, 0.0).ravel()

    def step(self, state: WorldState, action: ArrayLike) -> tuple[WorldState, Float32[Array, ""]]:
        """The state after an action, by its position in `actions`, and the reward."""
        if not isinstance(action, Array):
            action = whole_number(np.asarray(action)[()], "action", most=len(self.actions) - 1)
        heading = (state.heading + jnp.asarray(_TURNS)[action]) % 4
        wanted = state.position + jnp.asarray(_STRIDES)[heading]
        met = self._at(state, wanted)
        position = jnp.where(met == WALL, state.position, wanted)
        worth = (met == FOOD).astype(jnp.int32) - (met == DANGER).astype(jnp.int32)

        cells, index = jnp.ravel(state.cells), jnp.arange(state.cells.size)
        elsewhere = pick(cells == EMPTY, state.random("return").bits())
        here = position[0] * state.cells.shape[1] + position[1]
        cells = jnp.where(index == here, EMPTY, cells)
        cells = jnp.where((index == elsewhere) & (worth != 0), met, cells)
        moved = state._replace(
            cells=cells.reshape(state.cells.shape),
            position=position,
            heading=heading,
            moves=state.moves + np.uint32(1),
        )
        return moved, jnp.where(state.swapped, -worth, worth).astype(jnp.float32)


@jax.jit
def reset_and_sense(world: World, seed: Any, episode: Any) -> tuple[WorldState, Any]:
    """`reset` and `sense` in one call, for a loop in Python."""
    place = world.reset(seed, episode)
    return place, world.sense(place)


@jax.jit
def step_and_sense(world: World, place: WorldState, action: Any) -> tuple[WorldState, Any, Any]:
    """`step` and `sense` likewise: the state, the senses and the reward."""
    place, reward = world.step(place, action)
    return place, world.sense(place), reward
