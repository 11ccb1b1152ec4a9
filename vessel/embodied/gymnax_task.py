"""An environment of gymnax as a task."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32, Int32, UInt32

from vessel.embodied.task import Action, Task, TaskState, episode_key, listed_senses, require_jax
from vessel.errors import InputError, unknown
from vessel.exact.evaluate import exactly
from vessel.neurons.base import Real
from vessel.validation.arguments import number


class GymnaxState(NamedTuple):
    """The environment's own state, with what its last step returned."""

    env: TaskState
    senses: Float32[Array, " senses"]
    done: Bool[Array, ""]
    moves: Int32[Array, ""]
    key: UInt32[Array, "2"]


def _made(env: Any) -> Any:
    try:
        import gymnax
        from gymnax.environments.environment import Environment
    except ImportError:
        raise InputError("gymnax is not installed; run `pip install gymnax`") from None
    if isinstance(env, Environment):
        return env
    if not isinstance(env, str):
        raise InputError(f"env must be an environment of gymnax or its id, not {env!r:.60}")
    if env not in gymnax.registered_envs:
        raise unknown("gymnax environment", env, gymnax.registered_envs)
    return gymnax.make(env)[0]


def _changed(params: Any, values: dict[str, Any]) -> Any:
    defaults = {field.name: getattr(params, field.name) for field in dataclasses.fields(params)}
    for name, value in values.items():
        if name not in defaults:
            raise unknown("parameter", name, defaults)
        default, given = np.asarray(defaults[name]), np.asarray(value, object)
        allowed = "biu" if default.dtype.kind in "biu" else "iuf"
        fits = all(np.asarray(each).dtype.kind in allowed for each in given.flat)
        if not fits or given.shape != default.shape:
            raise InputError(f"{name} must be like its default {defaults[name]}, not {value!r:.60}")
        defaults[name] = given.astype(default.dtype) if given.ndim else value
    return dataclasses.replace(params, **defaults)


@contextmanager
def _usual_promotion() -> Iterator[None]:
    """gymnax needs JAX's default rules for mixing types and ranks, whatever the user has set."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _flat(observation: Any) -> Float32[Array, " senses"]:
    parts = jax.tree.leaves(observation)
    return jnp.concatenate([jnp.ravel(part).astype(jnp.float32) for part in parts])


@exactly
def _within_bounds(level: Real, low: Real, high: Real) -> Real:
    return low * (1.0 - level) + high * level


class GymnaxTask(Task):
    """An environment of the optional package gymnax, which runs inside the compiled loop.

    The senses are the flattened observation. A `Discrete` action is a number. For a `Box`, levels
    from 0 to 1 are scaled to its bounds. An episode has at most `max_steps_in_episode` moves.

    Args:
        env: The environment, or its id such as "CartPole-v1".
        **params: Values in place of the environment's default parameters.

    Example:
        >>> task = vessel.GymnaxTask("CartPole-v1", max_steps_in_episode=200)  # doctest: +SKIP
    """

    params: Any
    env: Any = eqx.field(static=True)
    senses: tuple[str, ...] = eqx.field(static=True)
    actions: tuple[str, ...] = eqx.field(static=True)
    moves: int = eqx.field(static=True)
    bounds: Float32[Any, "2 actions"] | None
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, env: Any, /, **params: Any) -> None:
        require_jax()
        self.env = _made(env)
        from gymnax.environments import spaces

        self.params = _changed(self.env.default_params, params)
        # Some environments give their limit as a float.
        self.moves = math.ceil(number(self.params.max_steps_in_episode, "max_steps_in_episode"))
        space = self.env.action_space(self.params)
        if isinstance(space, spaces.Discrete):
            self.shape, self.bounds, count = (), None, int(space.n)
        elif isinstance(space, spaces.Box) and np.isfinite(space.high - space.low).all():
            self.shape = tuple(space.shape)
            ends = [np.broadcast_to(each, self.shape).ravel() for each in (space.low, space.high)]
            self.bounds, count = np.array(ends, np.float32), len(ends[0])
        else:
            raise InputError(f"the action space must be Discrete or a bounded Box, not {space}")
        self.actions = tuple(map(str, range(count)))
        first = jax.eval_shape(lambda key: self._first(key).senses, jax.random.PRNGKey(0))
        self.senses = tuple(map(str, range(len(first))))

    @property
    def continuous(self) -> bool:  # type: ignore[override]
        """Whether the action space is a `Box`."""
        return self.bounds is not None

    def _first(self, key: UInt32[Array, "2"]) -> GymnaxState:
        key, now = jax.random.split(key)
        with _usual_promotion():
            observation, state = self.env.reset_env(now, self.params)
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
        return GymnaxState(state, _flat(observation), jnp.bool_(False), jnp.int32(0), key)

    def reset(self, seed: ArrayLike, episode: ArrayLike) -> GymnaxState:
        return self._first(episode_key(*(jnp.asarray(x, jnp.uint32) for x in (seed, episode))))

    def sense(self, state: GymnaxState) -> Float32[Array, " senses"]:
        return state.senses

    def step(self, state: GymnaxState, action: Action) -> tuple[GymnaxState, Float32[Array, ""]]:
        if self.bounds is not None:
            action = _within_bounds(action, *self.bounds).reshape(self.shape)
        (key, now), moves = jax.random.split(state.key), state.moves + 1
        # The environment's `step` would hide the last state of an episode behind a new first one.
        with _usual_promotion():
            seen, after, reward, done, _ = self.env.step_env(now, state.env, action, self.params)
        after = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), after, state.env)
        done |= self.env.is_truncated(after, self.params) & (moves < self.moves)
        done = jnp.asarray(done, bool).reshape(())
        return GymnaxState(after, _flat(seen), done, moves, key), jnp.asarray(reward).reshape(())

    def done(self, state: GymnaxState) -> Bool[Array, ""]:
        return state.done

    def draw(self, state: GymnaxState) -> str:
        return listed_senses(np.asarray(state.senses))
