"""Checking a user's task by tracing it, and compiling it as its code is now."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from vessel.arrays.hashing import sha256_of
from vessel.dynamics.trace_key import plain_array, trace_key
from vessel.embodied.task import (
    Action,
    Task,
    TaskState,
    move_random,
    require_jax,
    senses_of,
    take_action,
)
from vessel.errors import InputError, located, warn
from vessel.exact.program import explaining_slips

_TRACING_REMEDY = "; index a jnp.array and not a list, and draw random numbers with jax.random"
_REPEATED_TRACES = 8
"""So many further traces miss a random choice between two values once in 256 times."""
_repeatable: set[str] = set()
"""The digests of the tasks whose traces were all the same."""


def is_built_in(*parts: object) -> bool:
    """Whether these are all of Vessel's own classes, whose code does not change."""
    return all(type(part).__module__.startswith("vessel.") for part in parts)


def given_kind(world: object) -> str:
    """What was given in place of a task, for an error."""
    if isinstance(world, type):
        return f"the class {world.__name__} itself; write {world.__name__}()"
    return type(world).__name__


def _any_action(task: Task) -> Action:
    return jnp.zeros(len(task.actions), jnp.float32) if task.continuous else jnp.int32(0)


def _traced_move(task: Task) -> tuple[str, bool]:
    """A digest of one move's operations and constants, and whether they use the action."""

    def one_move(word: UInt32[Array, ""], action: Action) -> Any:
        state = task.reset(word, word)
        return senses_of(task, state), take_action(task, state, action)

    traced = jax.make_jaxpr(one_move)(np.uint32(0), _any_action(task))
    # A callback, such as jax.debug.print, is printed with an address that differs each time.
    text, jaxpr = re.sub(r"0x[0-9a-f]+", "", str(traced)), traced.jaxpr
    used = [*jaxpr.outvars, *(each for equation in jaxpr.eqns for each in equation.invars)]
    digest = sha256_of([text, *map(plain_array, traced.consts)])
    return digest, any(each is jaxpr.invars[-1] for each in used)


def _check_own_code(task: Task) -> None:
    """Look for mistakes with which a task still runs, but does not do what its code says."""
    digest, uses_action = _traced_move(task)
    if digest not in _repeatable:
        if any(_traced_move(task)[0] != digest for _ in range(_REPEATED_TRACES)):
            raise InputError(
                "its methods give other values in each call, as with random numbers from NumPy or "
                "Python. They are compiled once, so every move would get the same value; draw "
                "with jax.random from the seed and the episode, and keep a key in the state"
            )
        _repeatable.add(digest)
    if not uses_action and len(task.actions) > 1:
        warn(
            f"the task {type(task).__name__}: step does not depend on the action, so there is "
            f"nothing to learn; the action is a number, so write action == 0 for "
            f"{task.actions[0]!r}"
        )


def check_task(task: Task) -> bool:
    """Refuse a task whose methods don't fit each other. True if it can end an episode early."""
    if not isinstance(task, Task):
        raise InputError(f"the world must be a World or another Task, not {given_kind(task)}")
    require_jax()

    def one_move(word: UInt32[Array, ""]) -> Any:
        senses_of(task, state := task.reset(word, word))
        after, _, done = take_action(task, state, _any_action(task))
        old, new = (jax.tree.map(_array_type, each) for each in (state, after))
        if old != new:
            raise InputError(f"step must keep the state's shapes and types: {old} became {new}")
        return None if done is False else done

    with located(f"the task {type(task).__name__}"), explaining_slips("its", _TRACING_REMEDY):
        can_end = jax.eval_shape(one_move, np.uint32(0)) is not None
        if not is_built_in(task):
            _check_own_code(task)
    return can_end


def has_baseline(task: Task) -> bool:
    """Whether a task has a scripted policy."""

    def scripted(word: UInt32[Array, ""]) -> Action | None:
        return task.baseline(task.reset(word, word), move_random(jnp.stack([word] * 2), "", word))

    action, needed = jax.eval_shape(scripted, np.uint32(0)), _any_action(task).shape
    if action is not None and action.shape != needed:
        name = type(task).__name__
        raise InputError(f"the task {name}: baseline must give an action of the shape {needed}")
    return action is not None


def task_key(task: Task) -> str:
    """A static argument for `jit` that changes with the code of a checked task."""

    def one_move(task: Task, word: UInt32[Array, ""], action: Action) -> Any:
        state, random = task.reset(word, word), move_random(jnp.stack([word] * 2), "", word)
        return (
            senses_of(task, state),
            take_action(task, state, action),
            task.baseline(state, random),
        )

    return "" if is_built_in(task) else trace_key(one_move, task, np.uint32(0), _any_action(task))


def _array_type(leaf: Any) -> str:
    leaf = jnp.asarray(leaf)
    return f"{leaf.dtype}{list(leaf.shape)}"


class Stepper(NamedTuple):
    """A task for a loop in Python, with one call for each move."""

    reset: Callable[..., tuple[TaskState, Any]]
    """From a seed and an episode to the state and the senses."""
    step: Callable[..., tuple[TaskState, Any, Any, Any]]
    """From a state and an action to the state, the senses, the reward and `done`."""


@lru_cache(maxsize=32)
def _compiled(structure: Any, constants: Task, code: str) -> Stepper:
    """Its functions first take the task's arrays, as a list. That is far quicker than a module."""

    def reset(arrays: list[Array], seed: Any, episode: Any) -> tuple[TaskState, Any]:
        task = eqx.combine(structure.unflatten(arrays), constants)
        return (state := task.reset(seed, episode)), senses_of(task, state)

    def step(arrays: list[Array], state: TaskState, action: Any) -> tuple[TaskState, Any, Any, Any]:
        task = eqx.combine(structure.unflatten(arrays), constants)
        state, reward, done = take_action(task, state, action)
        return state, senses_of(task, state), reward, done

    return Stepper(jax.jit(reset), jax.jit(step))


def stepper(task: Task) -> Stepper:
    """Check a task, and compile it as its code is now."""
    if isinstance(task, Task) and is_built_in(task):
        require_jax()
    else:
        check_task(task)
    arrays, constants = eqx.partition(task, eqx.is_array)
    leaves, structure = jax.tree.flatten(jax.device_put(arrays))
    reset, step = _compiled(structure, constants, task_key(task))
    return Stepper(partial(reset, leaves), partial(step, leaves))
