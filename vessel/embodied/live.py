"""The whole loop of sensing, thinking and acting, compiled and batched with `vmap`."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, UInt32

from vessel import device
from vessel.arrays.plain import require_plain
from vessel.embodied.creature import (
    Creature,
    Ending,
    check_fit,
    creature_key,
    reward_signal,
    summed_currents,
    warn_if_unchanged,
    warn_if_unrewarded,
)
from vessel.embodied.decoders import Counts
from vessel.embodied.encoders import Currents
from vessel.embodied.life import GivenRewards, Life, episode_numbers, require_actions
from vessel.embodied.task import Task, TaskState, senses_of, take_action
from vessel.embodied.task_checks import check_task, task_key
from vessel.engine import parts_of
from vessel.errors import InputError, SimulationError
from vessel.network.controls import Controls
from vessel.network.copies import with_32_bit_arrays, with_enough_words
from vessel.network.plausibility import warn_of_capped_rate
from vessel.network.state import State, initial_state, reset_state
from vessel.validation.arguments import MAX_WORD, whole_number
from vessel.validation.limits import require_memory
from vessel.values.parameters import replaced


class _CreatureInTask(eqx.Module):
    """A creature and its task. Whatever in the task is no array is a constant of the loop."""

    creature: Creature
    arrays: Task
    constants: Task = eqx.field(static=True)

    @property
    def task(self) -> Task:
        return eqx.combine(self.arrays, self.constants)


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
    """The brain's state, the reward path's memory, and its signal and currents for the next run."""

    state: State
    memory: Any
    signal: Any
    currents: Any


class _Loop(NamedTuple):
    """What a compiled loop is keyed on. `code` changes with the code of a user's own parts."""

    axes: _BatchAxes
    can_end: bool
    code: Hashable


def _agent_axes(can_end: bool) -> Any:
    # One clock for the batch keeps the test for a reward sweep a branch, which most steps skip.
    # Episodes of different lengths need a clock each.
    each: Any = 0
    axes: Any = dict.fromkeys(State.__dataclass_fields__, each) | {"clock": 0 if can_end else None}
    return _AgentState(State(**axes), each, each, each)


def _run_brain(
    creature: Creature,
    brain: device.Prepared,
    agent: _AgentState,
    currents: Currents,
    steps: int,
    learning: Bool[Array, ""],
) -> tuple[_AgentState, Counts]:
    currents = summed_currents(currents, agent.currents)
    no_currents = jax.tree.map(jnp.zeros_like, agent.currents)

    def one_step(carry: tuple[_AgentState, Counts], _: None) -> tuple[Any, None]:
        (state, memory, signal, _), counts = carry
        rewards = dict.fromkeys(creature.rewarded, signal)
        controls = Controls(currents=currents, rewards=rewards, learning=learning)
        state, fired = device.step(brain, state, controls)
        counts = {name: count + fired[name].astype(jnp.int32) for name, count in counts.items()}
        return (_AgentState(state, memory, jnp.zeros_like(signal), no_currents), counts), None

    populations = creature.brain.populations.items()
    none = {name: jnp.zeros(population.size, jnp.int32) for name, population in populations}
    return jax.lax.scan(one_step, (agent, none), length=steps)[0]


@partial(jax.jit, static_argnames="loop")
def _init(batch: _CreatureInTask, seeds: UInt32[Array, " lives"], loop: _Loop) -> _AgentState:
    def one(pair: _CreatureInTask, seed: UInt32[Array, ""]) -> _AgentState:
        creature, memory = pair.creature, pair.creature.reward.init()
        _, *given = reward_signal(creature, memory, jnp.float32(0), jnp.int32(0))
        nothing = jax.tree.map(lambda each: jnp.zeros_like(each, jnp.float32), given)
        return _AgentState(initial_state(creature.brain, seed=seed), memory, *nothing)

    return jax.vmap(one, (loop.axes.tree, 0), _agent_axes(loop.can_end))(batch, seeds)


class _Episode(NamedTuple):
    """The moves of an episode so far, as `Life` has them."""

    actions: Any
    rewards: Any
    lengths: Any
    terminated: Any
    peak_currents: Any
    """The largest current that the body gave each neuron."""


@partial(jax.jit, static_argnames="loop")
def _episode(
    batch: _CreatureInTask,
    agents: _AgentState,
    seeds: UInt32[Array, " lives"],
    given: GivenRewards,
    episode: UInt32[Array, ""],
    learning: Bool[Array, ""],
    loop: _Loop,
) -> tuple[_AgentState, _Episode]:
    def one(
        pair: _CreatureInTask, agent: _AgentState, seed: Any, given: GivenRewards
    ) -> tuple[Any, Any]:
        creature, task = pair.creature, pair.task
        brain = device.prepare(creature.brain, delivery="dense" if len(seeds) > 1 else "auto")

        def move(carry: tuple[_AgentState, TaskState, _Episode]) -> Any:
            agent, task_state, (actions, rewards, at, _, peaks) = carry
            currents = creature.currents(senses_of(task, task_state))
            peaks = jax.tree.map(jnp.maximum, peaks, summed_currents(currents, agent.currents))
            (state, memory, _, _), counts = _run_brain(
                creature, brain, agent, currents, creature.think_steps, learning
            )
            action = creature.action(counts, len(task.actions), state.seed, state.clock)
            task_state, reward, done = take_action(task, task_state, action)
            ending = jnp.where(at + 1 == task.moves, Ending.TRUNCATED.value, Ending.NONE.value)
            ending = jnp.where(done, Ending.TERMINATED.value, ending)
            rewarded = reward_signal(
                creature,
                memory,
                jnp.where(jnp.isnan(given.rewards[at]), reward, given.rewards[at]),
                jnp.where(given.endings[at] < 0, ending, given.endings[at]),
            )
            actions, rewards = actions.at[at].set(action), rewards.at[at].set(reward)
            moves = _Episode(actions, rewards, at + 1, done, peaks)
            return _AgentState(state, *rewarded), task_state, moves

        levels = (len(task.actions),) if task.continuous else ()
        actions = jnp.full((task.moves, *levels), -1, jnp.float32 if levels else jnp.int32)
        driven = creature.currents(jnp.zeros(len(task.senses), jnp.float32))
        no_currents = jax.tree.map(jnp.zeros_like, summed_currents(driven, agent.currents))
        none = _Episode(
            actions, jnp.zeros(task.moves, jnp.float32), jnp.int32(0), False, no_currents
        )
        agent, _, moves = jax.lax.while_loop(
            lambda carry: (carry[2].lengths < task.moves) & ~carry[2].terminated,
            move,
            (agent, task.reset(seed, episode), none),
        )
        if creature.rest_steps:
            agent, _ = _run_brain(
                creature, brain, agent, no_currents, creature.rest_steps, learning
            )
            agent = agent._replace(state=reset_state(creature.brain, agent.state))
        return agent, moves

    each = jax.vmap(
        one, (loop.axes.tree, _agent_axes(loop.can_end), 0, 0), (_agent_axes(loop.can_end), 0)
    )
    return each(batch, agents, seeds, given)


def _given(rewards: ArrayLike | None, episodes: int, moves: int) -> GivenRewards:
    own_endings = np.broadcast_to(np.int32(-1), (episodes, moves))
    if rewards is None:
        return GivenRewards(np.broadcast_to(np.float32(np.nan), (episodes, moves)), own_endings)
    require_plain(rewards, "rewards")
    if np.shape(rewards) != (episodes, moves) or not np.isfinite(rewards).all():
        raise InputError(f"rewards needs a finite number for each of {episodes} by {moves} moves")
    return GivenRewards(np.asarray(rewards, np.float32), own_endings)


def _lives(creatures: list[Creature], task: Task, states: State, moves: _Episode) -> list[Life]:
    if not task.continuous:
        taken = np.arange(task.moves) < moves.lengths[..., None]
        require_actions(moves.actions[taken], len(task.actions))
    if not np.isfinite(moves.rewards).all():
        raise SimulationError(
            f"the task {type(task).__name__} gave a reward that is not finite; "
            "check its step for a division by zero or an overflow"
        )
    for kind, name in parts_of(creatures[0].brain):
        variables = (states.neurons if kind == "population" else states.synapses)[name]
        if not all(np.isfinite(variable).all() for variable in jax.tree.leaves(variables)):
            raise SimulationError(
                f"the state of {kind} {name!r} is not finite; "
                "check its parameters, the task's senses and the encoder's gain"
            )
    shared = states.clock if states.clock.ndim == 1 else None

    def life(at: int) -> Life:
        state = jax.tree.map(lambda leaf: leaf if leaf is shared else leaf[at], states)
        actions, rewards, lengths, terminated = (each[at] for each in moves[:4])
        for name, peaks in moves.peak_currents.items():
            warn_of_capped_rate(creatures[at].brain, name, peaks[at].max(axis=0))
        creature = creatures[at].taught(state)
        return Life(actions, rewards, creature, state, lengths.astype(np.int64), terminated)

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
    worlds: Task | Sequence[Task],
    episodes: int,
    *,
    seeds: Sequence[int],
    learning: bool = True,
    held_out: bool = False,
    rewards: Sequence[ArrayLike] | None = None,
    progress: Callable[[int], None] | None = None,
) -> list[Life]:
    """Run `live` for many seeds at once. Each result is the same as it would be alone.

    Creatures and tasks with the same shapes share one compiled loop.

    Args:
        creatures: One creature for all seeds, or one for each.
        worlds: One `World` or other `Task` for all seeds, or one for each.
        episodes: The number of episodes.
        seeds: The seeds.
        learning: Whether plastic weights may change. Default: True.
        held_out: Whether to use test episodes, which no training uses. Default: False.
        rewards: For each seed, rewards that replace the task's, as for `live`. Default: none.
        progress: A function that is called repeatedly with the number of episodes that were
            finished since its last call. Default: none.
    """
    numbers, count = episode_numbers(episodes, held_out), len(seeds)
    creatures = per_seed(creatures, Creature, "creatures", count)
    tasks = per_seed(worlds, Task, "worlds", count)
    if rewards is not None and len(rewards) != count:
        raise InputError(
            f"rewards has {len(rewards)} entries for {count} seeds; give one array for each seed"
        )
    given = [
        _given(None if rewards is None else rewards[at], episodes, task.moves)
        for at, task in enumerate(tasks)
    ]
    if learning and creatures:
        warn_if_unrewarded(min(creatures, key=lambda each: len(each.rewarded)))
    lives = compiled_lives(creatures, tasks, numbers, seeds, learning, given, progress)
    if learning and rewards is None:
        for creature, life in zip(creatures, lives, strict=True):
            warn_if_unchanged(creature, life.creature, life.rewards)
    return lives


def compiled_lives(
    creatures: Sequence[Creature],
    tasks: Sequence[Task],
    episodes: range,
    seeds: Sequence[int],
    learning: bool,
    given: Sequence[GivenRewards] | None,
    progress: Callable[[int], None] | None,
) -> list[Life]:
    """`live_batch` with a creature and a task for each seed, in the episodes of these numbers."""
    words = np.array([whole_number(seed, "seed", most=MAX_WORD) for seed in seeds], np.uint32)
    # Under jit the weights are hidden, and learned or edited ones may need more words in the sums.
    creatures = [
        replaced(c, brain=with_enough_words(with_32_bit_arrays(c.brain))) for c in creatures
    ]
    pairs = [
        _CreatureInTask(creature, *eqx.partition(task, eqx.is_array))
        for creature, task in zip(creatures, tasks, strict=True)
    ]
    require_memory(16.0 * len(episodes) * sum(task.moves for task in tasks), "recording the moves")
    given = given or [_given(None, len(episodes), task.moves) for task in tasks]
    lives: dict[int, Life] = {}
    for group in group_by_shape(pairs):
        task = tasks[group[0]]
        can_end = check_task(task)
        check_fit(creatures[group[0]], task)
        batch, axes = _stack([pairs[at] for at in group])
        loop = _Loop(axes, can_end, (creature_key(creatures[group[0]], task), task_key(task)))
        agents, trajectory = _init(batch, words[group], loop), []
        for at, number in enumerate(episodes):
            now = GivenRewards(*(np.stack([given[k][part][at] for k in group]) for part in (0, 1)))
            agents, moves = _episode(
                batch, agents, words[group], now, np.uint32(number), np.bool_(learning), loop
            )
            trajectory.append(jax.device_get(moves))
            if progress is not None:
                progress(len(group))
        moves = jax.tree.map(lambda *column: np.stack(column, axis=1), *trajectory)
        lived = _lives([creatures[at] for at in group], task, jax.device_get(agents.state), moves)
        lives.update(zip(group, lived, strict=True))
    return [lives[at] for at in range(len(seeds))]


def live(
    creature: Creature,
    world: Task,
    episodes: int,
    *,
    seed: int = 0,
    learning: bool = True,
    held_out: bool = False,
    rewards: ArrayLike | None = None,
) -> Life:
    """Train or test a creature for some episodes of a task, in one compiled JAX loop.

    Args:
        creature: The creature. It is not changed: the result has the trained one.
        world: A `World` or another `Task`.
        episodes: The number of episodes.
        seed: The seed of the brain's noise and of the task's episodes. Default: 0.
        learning: Whether plastic weights may change. Default: True.
        held_out: Whether to use test episodes, which no training uses. Default: False.
        rewards: A reward for each move of each episode, which the brain gets in place of the
            task's, as in a yoked control. Default: none.
    """
    given = None if rewards is None else [rewards]
    return live_batch(
        creature, world, episodes, seeds=[seed], learning=learning, held_out=held_out, rewards=given
    )[0]
