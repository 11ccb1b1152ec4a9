"""The whole loop of sensing, thinking and acting, compiled and batched with `vmap`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32, UInt32

from vessel import device
from vessel.embodied.creature import Creature
from vessel.embodied.decoders import Counts
from vessel.embodied.life import Life, episode_numbers, require_actions
from vessel.embodied.world import World, WorldState
from vessel.engine import parts_of
from vessel.errors import InputError, SimulationError
from vessel.network.controls import Controls
from vessel.network.state import State, initial_state
from vessel.validation.arguments import MAX_WORD, whole_number
from vessel.validation.limits import require_memory

_Pair = tuple[Creature, World]


class _BatchAxes(NamedTuple):
    """The structure of a batch and the axis of each leaf, in a form that `jit` can key on."""

    structure: Any
    leaves: tuple[int | None, ...]

    @property
    def tree(self) -> Any:
        """What `vmap` takes as `in_axes`."""
        return self.structure.unflatten(self.leaves)


def group_by_shape(trees: Sequence[Any]) -> list[list[int]]:
    """The positions of the trees, grouped so that those of a group can be stacked."""
    groups = defaultdict(list)
    for at, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        groups[structure, tuple(map(np.shape, leaves))].append(at)
    return list(groups.values())


def _stack(trees: Sequence[Any]) -> tuple[Any, _BatchAxes]:
    """The trees along a new axis. A leaf that all share, as the wiring often is, is kept once."""
    leaves, axes = [], []
    for column in zip(*map(jax.tree.leaves, trees), strict=True):
        shared = all(leaf is column[0] or np.array_equal(leaf, column[0]) for leaf in column)
        leaves.append(column[0] if shared else np.stack(column))
        axes.append(None if shared else 0)
    structure: Any = jax.tree.structure(trees[0])
    return jax.device_put(structure.unflatten(leaves)), _BatchAxes(structure, tuple(axes))


class _AgentState(NamedTuple):
    """The brain's state, the reward path's memory, and the signal that is on its way."""

    state: State
    memory: Any
    signal: Any


def _agent_axes() -> Any:
    # One clock for the batch keeps the test for a reward sweep a branch, which most steps skip.
    each: Any = 0
    axes: Any = dict.fromkeys(State.__dataclass_fields__, each) | {"clock": None}
    return _AgentState(State(**axes), each, each)


def _run_brain(
    creature: Creature, brain: device.Prepared, agent: _AgentState, senses: Any, learning: Any
) -> tuple[State, Counts]:
    currents = creature.currents(senses)

    def one_step(carry: tuple[State, Counts, Any], _: None) -> tuple[Any, None]:
        state, counts, signal = carry
        rewards = dict.fromkeys(creature.rewarded, signal)
        controls = Controls(currents=currents, rewards=rewards, learning=learning)
        state, fired = device.step(brain, state, controls)
        counts = {name: count + fired[name].astype(jnp.int32) for name, count in counts.items()}
        return (state, counts, jnp.zeros_like(signal)), None

    populations = creature.brain.populations.items()
    none = {name: jnp.zeros(population.size, jnp.int32) for name, population in populations}
    carry, _ = jax.lax.scan(
        one_step, (agent.state, none, agent.signal), length=creature.think_steps
    )
    return carry[:2]


@partial(jax.jit, static_argnames="axes")
def _init(batch: _Pair, seeds: UInt32[Array, " lives"], axes: _BatchAxes) -> _AgentState:
    def one(pair: _Pair, seed: UInt32[Array, ""]) -> _AgentState:
        memory = pair[0].reward.init()
        signal = jnp.zeros_like(pair[0].reward.signal(memory, jnp.float32(0))[1], jnp.float32)
        return _AgentState(initial_state(pair[0].brain, seed=seed), memory, signal)

    return jax.vmap(one, (axes.tree, 0), _agent_axes())(batch, seeds)


@partial(jax.jit, static_argnames="axes")
def _episode(
    batch: _Pair,
    agents: _AgentState,
    seeds: UInt32[Array, " lives"],
    given: Float32[Array, "lives moves"],
    episode: UInt32[Array, ""],
    learning: Bool[Array, ""],
    axes: _BatchAxes,
) -> tuple[_AgentState, Any]:
    """`given` replaces the world's reward on its way to the brain, except where it is NaN."""

    def one(pair: _Pair, agent: _AgentState, seed: Any, given: Any) -> tuple[_AgentState, Any]:
        creature, world = pair
        brain = device.prepare(creature.brain, delivery="dense" if len(seeds) > 1 else "auto")

        def move(carry: tuple[_AgentState, WorldState], given: Any) -> tuple[Any, Any]:
            agent, place = carry
            state, counts = _run_brain(creature, brain, agent, world.sense(place), learning)
            action = creature.action(counts, len(world.actions), state.seed, state.clock)
            place, reward = world.step(place, action)
            signal = creature.reward.signal(
                agent.memory, jnp.where(jnp.isnan(given), reward, given)
            )
            return (_AgentState(state, *signal), place), (action, reward)

        (agent, _), moves = jax.lax.scan(move, (agent, world.reset(seed, episode)), given)
        return agent, moves

    each = jax.vmap(one, (axes.tree, _agent_axes(), 0, 0), (_agent_axes(), 0))
    return each(batch, agents, seeds, given)


def _given(rewards: Any, episodes: int, moves: int) -> Float32[np.ndarray, "episodes moves"]:
    if rewards is None:
        return np.broadcast_to(np.float32(np.nan), (episodes, moves))
    if np.shape(rewards) != (episodes, moves) or not np.isfinite(rewards).all():
        raise InputError(f"rewards needs a finite number for each of {episodes} by {moves} moves")
    return np.asarray(rewards, np.float32)


def _lives(creatures: list[Creature], states: State, actions: Any, rewards: Any) -> list[Life]:
    require_actions(actions, len(World.actions))
    for kind, name in parts_of(creatures[0].brain):
        variables = (states.neurons if kind == "population" else states.synapses)[name]
        if not all(np.isfinite(variable).all() for variable in jax.tree.leaves(variables)):
            raise SimulationError(f"the state of {kind} {name!r} is not finite")

    def life(at: int) -> Life:
        state = jax.tree.map(lambda leaf: leaf if leaf is states.clock else leaf[at], states)
        return Life(actions[at], rewards[at], creatures[at].taught(state), state)

    return [life(at) for at in range(len(creatures))]


def per_seed(given: Any, kind: type, name: str, count: int) -> list[Any]:
    """One thing or a sequence of them, as one for each seed."""
    each = list(given) if isinstance(given, Sequence) else [given] * count
    if len(each) != count or not all(isinstance(one, kind) for one in each):
        wanted = f"one {kind.__name__}" + (f", or one for each of {count} seeds" * (count > 1))
        raise InputError(f"{name} must be {wanted}, not this {type(given).__name__}")
    return each


def live_batch(
    creatures: Creature | Sequence[Creature],
    worlds: World | Sequence[World],
    episodes: int,
    *,
    seeds: Sequence[int],
    learning: bool = True,
    held_out: bool = False,
    rewards: Sequence[ArrayLike] | None = None,
    progress: Callable[[int], None] | None = None,
) -> list[Life]:
    """`live` for each seed, all at once, with one creature and world or with one of each a seed.

    Every life is the same as it would be alone. Those of the same shapes share a compiled loop.
    `progress` is told, again and again, how many more episodes have been lived.
    """
    numbers, count = episode_numbers(episodes, held_out), len(seeds)
    words = np.array([whole_number(seed, "seed", most=MAX_WORD) for seed in seeds], np.uint32)
    creatures = per_seed(creatures, Creature, "creatures", count)
    pairs = list(zip(creatures, per_seed(worlds, World, "worlds", count), strict=True))
    if rewards is not None and len(rewards) != count:
        raise InputError(f"rewards has {len(rewards)} entries for {count} seeds")
    require_memory(16.0 * episodes * sum(world.moves for _, world in pairs), "recording the moves")
    lives: dict[int, Life] = {}
    for group in group_by_shape(pairs):
        creature, world = pairs[group[0]]
        creature.check(len(world.senses), len(world.actions), choice=True)
        given = [
            _given(None if rewards is None else rewards[at], episodes, world.moves) for at in group
        ]
        batch, axes = _stack([pairs[at] for at in group])
        agents, trajectory = _init(batch, words[group], axes), []
        for at, number in enumerate(numbers):
            now = np.stack([each[at] for each in given])
            agents, moves = _episode(
                batch, agents, words[group], now, np.uint32(number), np.bool_(learning), axes
            )
            trajectory.append(jax.device_get(moves))
            if progress is not None:
                progress(len(group))
        actions, earned = (np.stack(column, axis=1) for column in zip(*trajectory, strict=True))
        lived = _lives(
            [creatures[at] for at in group], jax.device_get(agents.state), actions, earned
        )
        lives.update(zip(group, lived, strict=True))
    return [lives[at] for at in range(count)]


def live(
    creature: Creature,
    world: World,
    episodes: int,
    *,
    seed: int = 0,
    learning: bool = True,
    held_out: bool = False,
    rewards: ArrayLike | None = None,
) -> Life:
    """Let a creature live for some episodes, each on a new map, in one compiled loop.

    `seed` draws the maps and the brain's noise. With `held_out` the maps are ones that no training
    uses. `rewards`, one for each move of each episode, replace those of the world.
    """
    given = None if rewards is None else [rewards]
    return live_batch(
        creature, world, episodes, seeds=[seed], learning=learning, held_out=held_out, rewards=given
    )[0]
