"""The interface of a task in pure JAX, and what every task shares."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32, Int32, Shaped, UInt8, UInt32

from vessel.arrays.display import summarised
from vessel.dynamics.trace_key import plain_array
from vessel.errors import InputError, SimulationError, located
from vessel.exact.random import Random, stream_words, threefry
from vessel.validation.arguments import MAX_WORD, whole_number
from vessel.validation.fork import require_usable_jax

MOST_MOVES = 2**24
TaskState = Any
"""Any pytree of arrays."""
Action = Shaped[Array, "*actions"]


@summarised
class Task(eqx.Module):
    """An episodic environment for a creature, in pure JAX.

    A subclass gives `senses`, `actions`, `moves`, `reset`, `sense` and `step`. It may also give
    `done`, `draw`, `image`, `scene` and `baseline`. Its state is any pytree of arrays.

    Attributes:
        senses: The name of each number that the creature observes.
        actions: The name of each action.
        moves: The largest number of moves in an episode.
        continuous: If true, `step` takes a level from 0 to 1 for each action. By default it takes
            the number of one action.
        score_name: What the sum of an episode's rewards is called in reports.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> class Guess(vessel.Task):
        ...     senses, actions, moves = ("red", "blue"), ("left", "right"), 1
        ...     def reset(self, seed, episode):
        ...         key = jax.random.fold_in(jax.random.key(seed), episode)
        ...         return jax.random.randint(key, (), 0, 2)
        ...     def sense(self, colour):
        ...         return jax.nn.one_hot(colour, 2)
        ...     def step(self, colour, action):
        ...         return colour, jnp.where(action == colour, 1.0, -1.0)
    """

    senses: eqx.AbstractVar[tuple[str, ...]]
    actions: eqx.AbstractVar[tuple[str, ...]]
    moves: eqx.AbstractVar[int]
    continuous: ClassVar[bool] = False
    score_name: ClassVar[str] = "total reward"

    def __check_init__(self) -> None:
        with located(f"the task {type(self).__name__}"):
            whole_number(self.moves, "moves", 1, MOST_MOVES)
            for name, names in (("senses", self.senses), ("actions", self.actions)):
                is_list = isinstance(names, tuple | list) and all(isinstance(n, str) for n in names)
                if not is_list or not names or len(set(names)) < len(names):
                    raise InputError(
                        f"{name} must be a tuple of different names, not {names!r:.60}"
                    )

    @abstractmethod
    def reset(self, seed: ArrayLike, episode: ArrayLike) -> TaskState:
        """The state at the start of an episode. Draw its random numbers from the two arguments.

        Args:
            seed: The seed of the run, an unsigned 32-bit integer.
            episode: The episode's number, of the same type. Those of a test start at 2**31.
        """

    @abstractmethod
    def sense(self, state: TaskState) -> Float32[Array, " senses"]:
        """What the creature observes: one number for each name in `senses`.

        Args:
            state: A state from `reset` or `step`.
        """

    @abstractmethod
    def step(self, state: TaskState, action: Action) -> tuple[TaskState, Float32[Array, ""]]:
        """The state after an action, and the reward.

        Args:
            state: A state from `reset` or `step`.
            action: The action's position in `actions`, or if `continuous` a level for each.
        """

    def done(self, state: TaskState) -> Bool[Array, ""] | bool:
        """Whether the last move has ended the episode. By default it lasts for all its `moves`.

        Args:
            state: A state from `reset` or `step`.
        """
        return False

    def draw(self, state: TaskState) -> str:
        """A picture of a state as lines of text, for the live view. It need not be pure JAX.

        Args:
            state: A state from `reset` or `step`.
        """
        return str(jax.tree.map(lambda leaf: plain_array(leaf).tolist(), state))

    def image(self, state: TaskState) -> UInt8[np.ndarray, "height width 3"] | None:
        """A picture of a state in RGB pixels, or by default None. It need not be pure JAX.

        Args:
            state: A state from `reset` or `step`.
        """
        return None

    def scene(self) -> dict[str, Any]:
        """What never changes in the task's pictures, for a move log's metadata. Default nothing."""
        return {}

    def baseline(self, state: TaskState, random: Random) -> Action | None:
        """The action of a good policy with no brain, for the `scripted` control of a study.

        By default there is no such policy, and the result is None.

        Args:
            state: A state from `reset` or `step`.
            random: Its `uniform()` and `bits()` give new random numbers.
        """
        return None


def swap_word(swap_at: int | None) -> np.uint32:
    """The episode of a reversal, as a task holds it. The largest word stands for never."""
    never = swap_at is None
    return np.uint32(MAX_WORD if never else whole_number(swap_at, "swap_at", most=MAX_WORD))


class ReversibleTask(Task):
    """A task whose rewards are reversed from the episode `swap_at` on."""

    swap_at: eqx.AbstractVar[UInt32[Any, ""]]

    def swapped_from(self, episode: int | None) -> Self:
        """The same task with another `swap_at`.

        Args:
            episode: The first episode with reversed rewards, or None for no reversal.
        """
        return eqx.tree_at(lambda task: task.swap_at, self, swap_word(episode))

    def is_swapped(self, episode: UInt32[Any, ""]) -> Bool[Any, ""]:
        """Whether the rewards are reversed in an episode.

        Args:
            episode: Its number, as `reset` gets it.
        """
        return (episode >= self.swap_at) & (self.swap_at != np.uint32(MAX_WORD))


def require_jax() -> None:
    """Refuse to go on in a forked process, where JAX would hang. No engine can avoid it here."""
    try:
        require_usable_jax()
    except SimulationError:
        raise SimulationError(
            "creatures and tasks run in JAX, which hangs in a process forked after it started; "
            'start the workers with multiprocessing.get_context("spawn"), or with context="spawn" '
            "for Gymnasium's AsyncVectorEnv"
        ) from None


def pick(among: Bool[Any, " options"], bits: UInt32[Any, ""], xp: Any = jnp) -> Int32[Any, ""]:
    """The position of one of the true entries, by chance. `xp` is NumPy or `jax.numpy`."""
    count = xp.cumsum(among.astype(np.int32))
    return xp.argmax(count > (bits >> 1).astype(np.int32) % xp.maximum(count[-1], 1))


def episode_key(seed: UInt32[Any, ""], episode: UInt32[Any, ""], xp: Any = jnp) -> UInt32[Any, "2"]:
    """The key of an episode's random numbers."""
    key0, key1 = stream_words("world")
    return xp.stack(threefry(key0, key1, seed, episode))


def move_random(key: UInt32[Any, "2"], stream: str, move: Any, index: Any = 0) -> Random:
    """The random numbers that a named stream has for one move of an episode."""
    key, zero = key ^ stream_words(stream), np.uint32(0)
    index = index.astype(np.uint32) if hasattr(index, "astype") else np.uint32(index)
    return Random((key[0], key[1]), (move, zero), index)  # type: ignore[arg-type]


def listed_senses(senses: Float32[np.ndarray, " senses"]) -> str:
    """The first senses as text, in place of a picture."""
    return "\n".join(f"observation {at}: {value:.4g}" for at, value in enumerate(senses[:64]))


def senses_of(task: Task, state: TaskState) -> Float32[Array, " senses"]:
    """`task.sense` as float32."""
    senses = jnp.asarray(task.sense(state)).astype(jnp.float32)
    if senses.shape != (len(task.senses),):
        raise InputError(
            f"sense must give one number for each of the {len(task.senses)} names in senses, "
            f"but gives the shape {senses.shape}"
        )
    return senses


def take_action(
    task: Task, state: TaskState, action: Action
) -> tuple[TaskState, Float32[Array, ""], Bool[Array, ""] | bool]:
    """The next state, the reward as float32, and whether the episode has terminated."""
    result = task.step(state, action)
    if type(result) is not tuple or len(result) != 2 or jnp.shape(result[1]):
        raise InputError("step must return the new state and one number, the reward")
    done = task.done(result[0])
    if jnp.shape(done) or jnp.result_type(done).kind != "b":
        raise InputError("done must return one true or false")
    return result[0], jnp.asarray(result[1]).astype(jnp.float32), done
