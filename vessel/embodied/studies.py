"""Training creatures, and testing them against controls and policies that have no brain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Float64, Int, UInt32

from vessel.embodied.creature import Creature, Ending, warn_if_unchanged, warn_if_unrewarded
from vessel.embodied.findings import Findings
from vessel.embodied.life import GivenRewards, Life, episode_numbers
from vessel.embodied.live import compiled_lives, per_seed
from vessel.embodied.stepped import (
    AnyWorld,
    agent_in,
    play_episodes,
    random_episodes,
    stepped,
    stepped_life,
)
from vessel.embodied.task import (
    Action,
    ReversibleTask,
    Task,
    TaskState,
    episode_key,
    move_random,
    pick,
    take_action,
)
from vessel.embodied.task_checks import check_task, has_baseline, task_key
from vessel.embodied.workers import in_processes
from vessel.errors import InputError, unknown
from vessel.exact.random import Random, RandomStream
from vessel.validation.arguments import MAX_WORD, whole_number

SCORES, ENGINES = ("total", "success"), ("device", "host")
Policy = Callable[[Task, TaskState, Random], Any]
_Scores = Float64[np.ndarray, "seeds episodes"]


def _episode_scores(
    rewards: Float32[np.ndarray, "episodes moves"],
    lengths: Int[np.ndarray, " episodes"],
    score: str,
) -> Float64[np.ndarray, " episodes"]:
    if score == "success":
        return (rewards[np.arange(len(lengths)), lengths - 1] > 0).astype(np.float64)
    return rewards.sum(axis=1, dtype=np.float64)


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
            return (state, is_over | done), (jnp.where(is_over, 0.0, reward), ~is_over)

        start = task.reset(seed, episode), jnp.bool_(False)
        rewards, made = jax.lax.scan(move, start, jnp.arange(task.moves, dtype=jnp.uint32))[1]
        return rewards, made.sum()

    return jax.vmap(one)(seeds)


def policy_scores(
    policy: Policy, task: Task, seeds: Sequence[int], episodes: range, score: str = "total"
) -> _Scores:
    """The score of a policy with no brain, in the episodes of these seeds and numbers."""
    words, code = np.array(seeds, np.uint32), task_key(task)
    played = (_policy_rewards(policy, task, words, np.uint32(each), code) for each in episodes)
    return np.array([_episode_scores(r, n, score) for r, n in map(jax.device_get, played)]).T


def shuffled_rewards(life: Life, seed: int) -> GivenRewards:
    """A life's own rewards, in a random order. The end of an episode moves with its reward."""
    moves, last = np.arange(life.rewards.shape[1]), life.lengths[:, None] - 1
    endings = np.where(life.terminated, Ending.TERMINATED, Ending.TRUNCATED)[:, None]
    endings = np.where(moves == last, endings, Ending.NONE).astype(np.int32)
    rewards, endings = life.rewards[moves <= last], endings[moves <= last]
    order = np.argsort(RandomStream(seed, "shuffled reward").words(range(len(rewards))))
    return GivenRewards(rewards[order], endings[order])


class _Shuffle:
    """A life's shuffled rewards, assigned to the moves of a control.

    Each episode takes them from where the learner's episode began. So episodes of the learner's
    lengths get every reward exactly once, and longer ones continue in the sequence.
    """

    def __init__(self, life: Life, seed: int) -> None:
        self._pool, self._starts = (
            shuffled_rewards(life, seed),
            life.lengths.cumsum() - life.lengths,
        )

    def table(self, moves: int) -> GivenRewards:
        at = self._starts[:, None] + np.arange(moves)[None]
        return GivenRewards(*(part.take(at, mode="wrap") for part in self._pool))

    def __call__(self, episode: int, move: int) -> tuple[float, Ending]:
        at = (self._starts[episode] + move) % len(self._pool.rewards)
        return float(self._pool.rewards[at]), Ending(self._pool.endings[at])


@dataclass(frozen=True)
class _Phase:
    """The training or the test."""

    world: AnyWorld
    episodes: range
    learning: bool
    score: str
    engine: str | None

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.world, Task) and self.engine != "host"

    def lives(
        self,
        creatures: Sequence[Creature],
        seeds: Sequence[int],
        progress: Callable[[int], None],
        shuffles: Sequence[_Shuffle] | None = None,
    ) -> list[Life]:
        task: Any = self.world
        if self.is_compiled:
            given = [each.table(task.moves) for each in shuffles] if shuffles else None
            tasks = [task] * len(seeds)
            return compiled_lives(
                creatures, tasks, self.episodes, seeds, self.learning, given, progress
            )
        world, lives = stepped(task), []
        width = task.moves if isinstance(task, Task) else None
        for at, seed in enumerate(seeds):
            with agent_in(world, creatures[at], seed, self.engine or "auto") as agent:
                agent.simulation.set_learning(self.learning)
                moves = play_episodes(
                    agent, world, seed, self.episodes, shuffles[at] if shuffles else None
                )
                lives.append(stepped_life(agent, moves, width, progress))
        return lives

    def scores(self, lives: list[Life]) -> _Scores:
        return np.array([_episode_scores(life.rewards, life.lengths, self.score) for life in lives])

    def baselines(self, seeds: Sequence[int]) -> dict[str, _Scores]:
        if not isinstance(task := self.world, Task):
            played = (random_episodes(task, seed, self.episodes) for seed in seeds)
            return {"random": np.array([_episode_scores(*each, self.score) for each in played])}
        policies: dict[str, Policy] = {"random": _random_policy}
        if has_baseline(task):
            policies["scripted"] = _scripted_policy
        scored = partial(policy_scores, task=task, seeds=seeds, episodes=self.episodes)
        return {name: scored(policy, score=self.score) for name, policy in policies.items()}


def _conditions(
    training: _Phase,
    test: _Phase,
    controls: bool,
    initial: Sequence[Creature],
    seeds: Sequence[int],
    progress: Callable[[int], None] = lambda episodes: None,
) -> tuple[list[Life], dict[str, _Scores], dict[str, _Scores]]:
    """The learners' lives, and the scores in training and test of each condition with a brain."""
    lives = training.lives(initial, seeds, progress)
    curves = {"learning": training.scores(lives)}
    tried = {"learning": [life.creature for life in lives]}
    if controls:
        shuffled = training.lives(initial, seeds, progress, list(map(_Shuffle, lives, seeds)))
        curves["shuffled_reward"] = training.scores(shuffled)
        tried |= {"frozen": list(initial), "shuffled_reward": [life.creature for life in shuffled]}
    tests = {name: test.scores(test.lives(each, seeds, progress)) for name, each in tried.items()}
    return lives, curves, tests


def study(
    creatures: Creature | Sequence[Creature],
    world: AnyWorld,
    episodes: int,
    *,
    seeds: int | Sequence[int],
    test_episodes: int = 10,
    controls: bool = True,
    progress: Callable[[float], None] | None = None,
    score: str = "total",
    engine: str | None = None,
    workers: int = 1,
) -> Findings:
    """Train creatures, and then score them in new episodes with learning off.

    Args:
        creatures: One creature, or one for each seed.
        world: A `World`, another `Task`, or a Gymnasium environment.
        episodes: The number of training episodes.
        seeds: A count N, for the seeds 0 to N - 1, or a list. They draw the episodes and the
            brains' noise.
        test_episodes: The number of episodes in the test. Default 10.
        controls: Whether to run the controls in the same episodes. Default true. They are the brain
            `frozen` at its first weights, the brain trained on the learner's own rewards in a
            random order (`shuffled_reward`), `random` actions, and the task's `scripted` baseline.
        progress: Called with the share of the work that is done. Default: none.
        score: With "total" (the default), an episode's score is the sum of its rewards. With
            "success" it is 1 if the reward of its last move is positive, and otherwise 0.
        engine: "device" runs all seeds of a `Task` in one compiled loop, and "host" steps each from
            Python. The results are the same. By default a `Task` takes the first, and a Gymnasium
            environment the second.
        workers: The number of processes that share the seeds. Default 1, which is this process.
            With more, put the script's work under `if __name__ == "__main__":`.

    Returns:
        The scores of each condition and seed, with their statistics.
    """
    numbers = episode_numbers(episodes, False), episode_numbers(test_episodes, True)
    listed = seeds if isinstance(seeds, Iterable) else range(whole_number(seeds, "seeds", 1))
    seeds = [whole_number(seed, "seed", most=MAX_WORD) for seed in listed]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds must be one or more different numbers")
    if score not in SCORES:
        raise unknown("score", score, SCORES)
    if engine not in (None, *ENGINES):
        raise unknown("engine", engine, ENGINES)
    workers = min(whole_number(workers, "workers", 1), len(seeds))
    score_name, swap_at, tested_in = Task.score_name, None, world
    if isinstance(world, Task):
        check_task(world)
        has_baseline(world)
        score_name = world.score_name
    steps = stepped(world)
    if isinstance(world, ReversibleTask):
        swap_at = int(world.swap_at) if world.swap_at < episodes else None
        # A swap that training never reached must not apply in the test.
        tested_in = world.swapped_from(None if swap_at is None else 0)
    training = _Phase(world, numbers[0], True, score, engine)
    test = replace(training, world=tested_in, episodes=numbers[1], learning=False)
    initial = per_seed(creatures, Creature, "creatures", len(seeds))
    if training.is_compiled:
        warn_if_unrewarded(min(initial, key=lambda each: len(each.rewarded)))
    else:
        for creature in initial:
            steps.check(creature)
    done, total = 0, 2 * episodes + 3 * test_episodes if controls else episodes + test_episodes

    def count_episodes(more: int) -> None:
        nonlocal done
        done += more
        if progress is not None:
            progress(done / (total * len(seeds)))

    run, parts = partial(_conditions, training, test, controls), []
    if workers == 1:
        parts.append(run(initial, seeds, count_episodes))
    else:
        shares = np.array_split(range(len(seeds)), workers if training.is_compiled else len(seeds))
        jobs = [partial(run, [initial[k] for k in s], [seeds[k] for k in s]) for s in shares]
        for part in in_processes(jobs, workers):
            parts.append(part)
            count_episodes(total * len(part[0]))
    lives = [life for part in parts for life in part[0]]
    for creature, life in zip(initial, lives, strict=True):
        warn_if_unchanged(creature, life.creature, life.rewards)
    curves, tests = (
        {name: np.concatenate([each[name] for each in column]) for name in column[0]}
        for column in list(zip(*parts, strict=True))[1:]
    )
    if controls:
        curves, tests = curves | training.baselines(seeds), tests | test.baselines(seeds)
    scores = {name: each.mean(axis=1) for name, each in tests.items()}
    score_name = "share of trials that succeed" if score == "success" else score_name
    return Findings(seeds, scores, curves, lives, swap_at, score_name)
