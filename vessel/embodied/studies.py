"""Training creatures, and testing them against controls and policies that have no brain."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float64, UInt32

from vessel.embodied.creature import Creature, Ending, warn_if_unrewarded
from vessel.embodied.findings import Findings
from vessel.embodied.life import GivenRewards, Life, episode_numbers
from vessel.embodied.live import compiled_lives, per_seed
from vessel.embodied.task import (
    Action,
    Task,
    TaskState,
    check_task,
    episode_key,
    has_baseline,
    move_random,
    pick,
    take_action,
    task_key,
)
from vessel.embodied.world import World
from vessel.errors import InputError
from vessel.exact.random import Random, RandomStream
from vessel.validation.arguments import MAX_WORD, whole_number

if TYPE_CHECKING:
    import gymnasium

Policy = Callable[[Task, TaskState, Random], Any]
_Scores = Float64[np.ndarray, "seeds episodes"]


def _random_policy(task: Task, state: TaskState, random: Random) -> Action:
    if task.continuous:
        return jnp.stack([random.uniform() for _ in task.actions])
    return pick(jnp.ones(len(task.actions), bool), random.bits())


def _scripted_policy(task: Task, state: TaskState, random: Random) -> Action | None:
    return task.baseline(state, random)


@eqx.filter_jit
def _policy_rewards(
    policy: Policy, task: Task, seeds: UInt32[Any, " seeds"], episode: Any, code: str
) -> Any:
    def one(seed: UInt32[Array, ""]) -> Any:
        def move(carry: tuple[TaskState, Any], at: UInt32[Array, ""]) -> tuple[Any, Any]:
            state, is_over = carry
            action = policy(task, state, move_random(episode_key(seed, episode), "policy", at))
            state, reward, done = take_action(task, state, action)
            return (state, is_over | done), jnp.where(is_over, 0.0, reward)

        start = task.reset(seed, episode), jnp.bool_(False)
        return jax.lax.scan(move, start, jnp.arange(task.moves, dtype=jnp.uint32))[1]

    return jax.vmap(one)(seeds)


def policy_scores(policy: Policy, task: Task, seeds: Sequence[int], episodes: range) -> _Scores:
    """The score of a policy with no brain, in the episodes of these seeds and numbers."""
    words, code = np.array(seeds, np.uint32), task_key(task)
    rewards = (_policy_rewards(policy, task, words, np.uint32(each), code) for each in episodes)
    return np.array([np.asarray(each).sum(axis=1, dtype=np.float64) for each in rewards]).T


def shuffled_rewards(life: Life, seed: int) -> GivenRewards:
    """A life's own rewards, in a random order. The end of an episode moves with its reward."""
    moves, last = np.arange(life.rewards.shape[1]), life.lengths[:, None] - 1
    endings = np.where(life.terminated, Ending.TERMINATED, Ending.TRUNCATED)[:, None]
    endings = np.where(moves == last, endings, Ending.NONE).astype(np.int32)
    rewards, endings = life.rewards[moves <= last], endings[moves <= last]
    order = np.argsort(RandomStream(seed, "shuffled reward").words(range(len(rewards))))
    return GivenRewards(rewards[order], endings[order])


class _TaskRunner:
    """Runs the conditions of a study on a task, all seeds in one compiled loop."""

    def __init__(self, task: Task, seeds: Sequence[int], episodes: int) -> None:
        self._seeds, self.score_name = seeds, task.score_name
        self._policies: dict[str, Policy] = {"random": _random_policy}
        check_task(task)
        if has_baseline(task):
            self._policies["scripted"] = _scripted_policy
        self._trained_in = self._tested_in = task
        self.swap_at: int | None = None
        if isinstance(task, World):
            self.swap_at = int(task.swap_at) if task.swap_at < episodes else None
            # A swap that training never reached must not come upon the creature in its test.
            self._tested_in = task.swapped_from(None if self.swap_at is None else 0)

    def lives(
        self,
        creatures: Sequence[Creature],
        episodes: range,
        is_test: bool,
        given: Sequence[GivenRewards] | None,
        progress: Callable[[int], None],
    ) -> list[Life]:
        task = self._tested_in if is_test else self._trained_in
        shape = len(episodes), task.moves
        given = given and [GivenRewards(*(np.resize(x, shape) for x in each)) for each in given]
        tasks = [task] * len(creatures)
        return compiled_lives(creatures, tasks, episodes, self._seeds, not is_test, given, progress)

    def baselines(self, episodes: range, is_test: bool) -> dict[str, _Scores]:
        task = self._tested_in if is_test else self._trained_in
        return {n: policy_scores(p, task, self._seeds, episodes) for n, p in self._policies.items()}


class _GymnasiumRunner:
    """Runs the conditions of a study in one Gymnasium environment, seed after seed."""

    score_name, swap_at = Task.score_name, None

    def __init__(self, env: "gymnasium.Env", seeds: Sequence[int]) -> None:
        import gymnasium

        if not isinstance(env, gymnasium.Env):
            raise InputError(
                "world must be a World, another Task or one Gymnasium environment, "
                f"not {type(env).__name__}"
            )
        self._env, self._seeds = env, seeds

    def lives(
        self,
        creatures: Sequence[Creature],
        episodes: range,
        is_test: bool,
        given: Sequence[GivenRewards] | None,
        progress: Callable[[int], None],
    ) -> list[Life]:
        from vessel.embodied.gym_agent import gym_life

        return [
            gym_life(
                creature,
                self._env,
                episodes,
                seed,
                not is_test,
                given[at] if given else None,
                progress,
            )
            for at, (creature, seed) in enumerate(zip(creatures, self._seeds, strict=True))
        ]

    def baselines(self, episodes: range, is_test: bool) -> dict[str, _Scores]:
        from vessel.embodied.gym_agent import random_returns

        return {"random": np.array([random_returns(self._env, episodes, s) for s in self._seeds])}


def _scores(lives: list[Life]) -> _Scores:
    return np.array([life.scores for life in lives], np.float64)


def study(
    creatures: Creature | Sequence[Creature],
    world: "Task | gymnasium.Env",
    episodes: int,
    *,
    seeds: Sequence[int],
    test_episodes: int = 10,
    controls: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Findings:
    """Train creatures, and then score them in new episodes with learning off.

    Args:
        creatures: One creature, or one for each seed.
        world: A `World`, another `Task`, or a Gymnasium environment.
        episodes: The number of training episodes.
        seeds: They draw the episodes and the brains' noise.
        test_episodes: The number of episodes in the test. Default 10.
        controls: Whether to run the controls in the same episodes. Default true. They are the brain
            `frozen` at its first weights, the brain trained on the learner's own rewards in a
            random order (`shuffled_reward`), `random` actions, and the task's `scripted` baseline.
        progress: Called with the share of the work that is done.

    Returns:
        The scores of each condition and seed, with their statistics.
    """
    training, test = episode_numbers(episodes, False), episode_numbers(test_episodes, True)
    seeds = [whole_number(seed, "seed", most=MAX_WORD) for seed in seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds must be one or more different numbers")
    runner = (
        _TaskRunner(world, seeds, episodes)
        if isinstance(world, Task)
        else _GymnasiumRunner(world, seeds)
    )
    initial = per_seed(creatures, Creature, "creatures", len(seeds))
    if isinstance(world, Task):
        warn_if_unrewarded(min(initial, key=lambda each: len(each.rewarded)))
    done, total = 0, 2 * episodes + 3 * test_episodes if controls else episodes + test_episodes

    def lived(more: int) -> None:
        nonlocal done
        done += more
        if progress is not None:
            progress(done / (total * len(seeds)))

    def tested(tried: list[Creature]) -> Float64[np.ndarray, " seeds"]:
        return _scores(runner.lives(tried, test, True, None, lived)).mean(axis=1)

    lives = runner.lives(initial, training, False, None, lived)
    curves = {"learning": _scores(lives)}
    scores = {"learning": tested([life.creature for life in lives])}
    if controls:
        given = [shuffled_rewards(life, seed) for life, seed in zip(lives, seeds, strict=True)]
        shuffled = runner.lives(initial, training, False, given, lived)
        curves |= {"shuffled_reward": _scores(shuffled)} | runner.baselines(training, False)
        scores["frozen"] = tested(initial)
        scores["shuffled_reward"] = tested([life.creature for life in shuffled])
        scores |= {name: each.mean(axis=1) for name, each in runner.baselines(test, True).items()}
    return Findings(seeds, scores, curves, lives, runner.swap_at, runner.score_name)
