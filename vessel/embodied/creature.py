"""A creature: a network with an encoder, a decoder and a reward path."""

from collections.abc import Hashable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32, Shaped, UInt32

from vessel.arrays.display import summarised
from vessel.arrays.plain import require_plain
from vessel.dynamics.trace_key import trace_key
from vessel.embodied.decoders import Counts, Decoder
from vessel.embodied.encoders import Currents, Encoder
from vessel.embodied.rewards import RewardPath, Surprise
from vessel.embodied.task import Task
from vessel.embodied.task_checks import is_built_in
from vessel.errors import InputError, located, warn
from vessel.exact.evaluate import is_traced
from vessel.exact.random import Random, RandomStream, stream_words
from vessel.network.controls import Controls, check_controls
from vessel.network.copies import equations_key
from vessel.network.network import Network
from vessel.network.state import State, initial_neurons
from vessel.neurons.base import Adaptive, Real
from vessel.validation.arguments import MAX_WORD, whole_number, whole_steps
from vessel.values.parameters import replaced

_MOST_STEPS = 2**24
_ENOUGH_REWARDS = 20
"""After fewer rewards than this, a working brain may by chance have changed no weight."""


class Ending(IntEnum):
    """Whether a move ends its episode: not, by the task's own rule, or by running out of moves."""

    NONE = 0
    TERMINATED = 1
    TRUNCATED = 2

    @classmethod
    def of(cls, terminated: bool, truncated: bool) -> "Ending":
        """The ending for Gymnasium's two flags."""
        return cls.TERMINATED if terminated else cls.TRUNCATED if truncated else cls.NONE


def _require_kind(part: object, name: str, kind: type, example: str) -> None:
    if not isinstance(part, kind):
        raise InputError(f"{name} must be {example}, not {type(part).__name__}")


def _checked(brain: Network, currents: Currents) -> Currents:
    check_controls(brain, Controls(currents=currents))
    return {name: jnp.asarray(current, jnp.float32) for name, current in currents.items()}


def _with_learned_variables(brain: Network, name: str, state: State) -> Network:
    """The brain in which an adaptive population starts with the values that it has learned."""
    model = brain.populations[name].model
    learned = {key: getattr(state.neurons[name], key) for key in model.learned}
    keys = [key for key in learned if eqx.is_array(getattr(model, key, None))]
    changed = eqx.tree_at(
        lambda it: [getattr(it.populations[name].model, key) for key in keys],
        brain,
        [learned[key].astype(getattr(model, key).dtype) for key in keys],
    )
    if is_traced(changed) or is_traced(learned):
        return changed
    for candidate in (brain, changed):
        start = initial_neurons(candidate, name)
        if all(np.array_equal(getattr(start, key), values) for key, values in learned.items()):
            return candidate
    warn(
        f"populations.{name}: the trained creature does not keep the learned "
        f"{' and '.join(learned)}; let the model's init start each from a parameter of that name"
    )
    return brain


@summarised
class Creature(eqx.Module):
    """A network with a body. In each move it senses, runs for a while, acts and is rewarded.

    The reward reaches the brain in the first step after the move. A creature is a pytree, so a part
    is swapped with `equinox.tree_at`.

    Args:
        brain: The network.
        encoder: Turns senses into currents.
        decoder: Turns spike counts into an action.
        reward: Turns rewards into the signal for dopamine. Default `Surprise()`.
        think: How long the brain runs in each move, in ms.
        rest: How long it runs without senses after each episode, in ms, while the last reward
            takes effect. Then all its state is reset, except what it has learned. By default there
            is no rest and no reset.

    Example:
        >>> eyes = vessel.Population(vessel.PoissonSource(rate=0), len(vessel.World.senses))
        >>> rule = vessel.RewardSTDP(a_plus=0.1, a_minus=0.1, w_max=20)
        >>> feed = vessel.Synapses("eyes", "legs", vessel.AllToAll(), weight=10, plasticity=rule)
        >>> legs = vessel.Population(vessel.LIF(), 3)
        >>> brain = vessel.Network({"eyes": eyes, "legs": legs}, {"feed": feed}, dt=1.0)
        >>> encoder, decoder = vessel.CurrentEncoder("eyes", gain=200), vessel.VoteDecoder("legs")
        >>> creature = vessel.Creature(brain, encoder, decoder, think=50)
        >>> life = vessel.live(creature, vessel.World(moves=5), episodes=2)  # doctest: +SKIP
    """

    brain: Network
    encoder: Encoder
    decoder: Decoder
    reward: RewardPath
    body: Int32[Any, " actions"] | None
    """The action that each of the decoder's causes, if the body has been shuffled."""
    think_steps: int = eqx.field(static=True)
    rest_steps: int = eqx.field(static=True, default=0)

    def __init__(
        self,
        brain: Network,
        encoder: Encoder,
        decoder: Decoder,
        reward: RewardPath | None = None,
        *,
        think: float,
        rest: float | None = None,
    ) -> None:
        _require_kind(brain, "brain", Network, "a Network")
        self.brain, self.encoder, self.decoder, self.body = brain.checked(), encoder, decoder, None
        self.reward = Surprise() if reward is None else reward
        _require_kind(encoder, "encoder", Encoder, "an encoder such as CurrentEncoder")
        _require_kind(decoder, "decoder", Decoder, "a decoder such as VoteDecoder")
        _require_kind(self.reward, "reward", RewardPath, "a reward path such as Surprise")
        self.think_steps = whole_steps(think, brain.dt, "think")
        if not 1 <= self.think_steps <= _MOST_STEPS:
            raise InputError(f"think must be from one step (dt = {brain.dt:g}) to 2**24 steps")
        self.rest_steps = 0 if rest is None else self._rest_steps(rest)

    def _rest_steps(self, rest: float) -> int:
        steps = whole_steps(rest, self.brain.dt, "rest", least=1)
        if steps > _MOST_STEPS:
            raise InputError("rest must be at most 2**24 steps")
        for name, group in self.brain.synapses.items():
            dopamine, dt = group.dopamine, self.brain.dt
            if dopamine and steps <= whole_steps(dopamine.interval, dt, "interval"):
                raise InputError(
                    f"a rest of {rest:g} ms can end before the last reward has changed the weights "
                    f"of {name!r}; make it longer than dopamine's interval, "
                    f"{dopamine.interval:g} ms"
                )
        return steps

    @property
    def rewarded(self) -> list[str]:
        """The synapse groups that have dopamine."""
        groups = sorted(self.brain.synapses.items())
        return [name for name, group in groups if group.dopamine]

    def shuffled(self, n_actions: int, seed: int) -> "Creature":
        """A copy whose actions are permuted at random. The permutation is never the identity.

        Args:
            n_actions: The number of actions.
            seed: The seed of the permutation.
        """
        stream = RandomStream(whole_number(seed, "seed", most=MAX_WORD), "body")
        order = np.arange(whole_number(n_actions, "n_actions", 2, most=MAX_WORD))
        body, drawn = order, 0
        while (body == order).all():
            body, drawn = np.argsort(stream.words(order + drawn)), drawn + n_actions
        return self.with_body(body)

    def with_body(self, body: Sequence[int] | np.ndarray) -> "Creature":
        """A copy whose actions are permuted in a given way.

        Args:
            body: For each action of the decoder, the number of the action that it causes.
        """
        require_plain(body, "body")
        try:
            actions = np.asarray(body)
        except ValueError:
            actions = np.asarray(None)
        is_list = actions.ndim == 1 and actions.dtype.kind in "iu"
        if not is_list or (np.sort(actions) != np.arange(len(actions))).any():
            raise InputError(f"a body must list each action's number once, not {body!r:.60}")
        return eqx.tree_at(
            lambda it: it.body, self, actions.astype(np.int32), is_leaf=lambda x: x is None
        )

    def taught(self, state: State) -> "Creature":
        """A copy whose brain starts with what it has learned in a state.

        That is the plastic weights, and the `learned` variables of an `Adaptive` model, such as the
        thresholds of `ELIF`. Each of those is stored in the model's parameter of the same name,
        which must be its initial value and nothing else.

        Args:
            state: A state of the brain.
        """
        names = sorted(state.synapses)
        brain = eqx.tree_at(
            lambda it: [it.synapses[name].weight for name in names],
            self.brain,
            [state.weights(name) for name in names],
        )
        for name, population in brain.populations.items():
            if isinstance(population.model, Adaptive):
                brain = _with_learned_variables(brain, name, state)
        return replaced(self, brain=brain)

    def currents(self, senses: Float32[Array, " senses"]) -> Currents:
        """The encoder's input currents for an observation, by population.

        Args:
            senses: One number for each sense.
        """
        with located("the encoder doesn't fit"):
            return _checked(self.brain, self.encoder.currents(self.brain, senses))

    def action(
        self, counts: Counts, n_actions: int, seed: UInt32[Any, "2"], clock: UInt32[Any, "2"]
    ) -> Shaped[Array, "*actions"]:
        """The decoder's action for the spikes of one move, after any permutation.

        Args:
            counts: The spike count of each neuron, by population.
            n_actions: The number of actions.
            seed: The seed of the decoder's random numbers, as in `State.seed`.
            clock: The step at the end of the move, as in `State.clock`.
        """
        key = seed ^ stream_words("decoder")
        random = Random((key[0], key[1]), (clock[0], clock[1]), jnp.uint32(0))
        with located("the decoder doesn't fit"):
            action = jnp.asarray(self.decoder.action(self.brain, counts, n_actions, random))
            if (action.shape, action.dtype.kind) not in (((), "i"), ((n_actions,), "f")):
                raise InputError(
                    f"an action must be one integer or {n_actions} floats, "
                    f"not {action.dtype} of shape {action.shape}"
                )
        if self.body is None:
            return action
        if len(self.body) != n_actions:
            raise InputError(
                f"the body was shuffled for {len(self.body)} actions, not {n_actions}; "
                "shuffle it for this task"
            )
        body = jnp.asarray(self.body)
        if action.ndim:
            return action[jnp.argsort(body)]
        # A number that is no action stays one, to be refused, where indexing would clamp it.
        return jnp.where((action >= 0) & (action < n_actions), body[action], action)

    def check(self, n_senses: int, n_actions: int, *, choice: bool = False) -> None:
        """Raise an `InputError` if the encoder, the decoder or the reward path doesn't fit.

        Args:
            n_senses: The number of values in an observation.
            n_actions: The number of actions.
            choice: Whether the decoder must choose one action, and not give a level for each.
                Default: False.
        """

        def one_move() -> Any:
            self.currents(jnp.zeros(n_senses, jnp.float32))
            _, signal, _ = reward_signal(self, self.reward.init(), jnp.float32(0), jnp.int32(0))
            for name in self.rewarded:
                with located(f"the reward path doesn't fit {name!r}"):
                    dopamine = self.brain.synapses[name].dopamine
                    assert dopamine is not None
                    dopamine.spread(signal)
            return _silent_action(self, n_actions)

        if jax.eval_shape(one_move).shape and choice:
            raise InputError(
                f"the decoder doesn't fit: it gives levels, but the world needs one of {n_actions} "
                "actions, as from a VoteDecoder"
            )


def check_fit(creature: Creature, task: Task) -> None:
    """Refuse a creature whose body doesn't fit a task."""
    n_actions = len(task.actions)
    creature.check(len(task.senses), n_actions, choice=not task.continuous)
    if task.continuous and not jax.eval_shape(partial(_silent_action, creature, n_actions)).shape:
        raise InputError(
            "the decoder doesn't fit: it makes one choice, but the task needs a level for each "
            "action, as from a BalanceDecoder"
        )


def creature_key(creature: Creature, task: Task) -> Hashable:
    """A static argument for `jit` that changes with the code of a creature's brain or body."""

    def one_move(creature: Creature, senses: Float32[Array, " senses"], ending: Any) -> Any:
        signal = reward_signal(creature, creature.reward.init(), senses[0], ending)
        return creature.currents(senses), _silent_action(creature, len(task.actions)), signal

    body = ""
    if not is_built_in(creature, creature.encoder, creature.decoder, creature.reward):
        body = trace_key(one_move, creature, np.zeros(len(task.senses), np.float32), np.int32(0))
    return equations_key(creature.brain), body


def _silent_action(creature: Creature, n_actions: int) -> Shaped[Array, "*actions"]:
    populations = creature.brain.populations.items()
    counts = {name: jnp.zeros(each.size, jnp.int32) for name, each in populations}
    return creature.action(counts, n_actions, *jnp.zeros((2, 2), jnp.uint32))


def warn_if_unrewarded(creature: Creature) -> None:
    """Warn if rewards cannot change the creature's brain."""
    if not creature.rewarded and not reward_targets(creature):
        warn(
            "the rewards reach no synapse, because no group of the brain has dopamine; give one "
            "a rule such as RewardSTDP, give the reward to neurons with RewardInput, or turn "
            "learning off"
        )


def warn_if_unchanged(before: Creature, after: Creature, rewards: np.ndarray) -> None:
    """Warn if many rewards, with learning on, have changed none of the weights that they reach."""
    names, count = before.rewarded, np.count_nonzero(rewards)
    if not names or count < _ENOUGH_REWARDS:
        return
    old, new = before.brain.synapses, after.brain.synapses
    if all(np.all(old[name].weight == new[name].weight) for name in names):
        ends = dict.fromkeys(end for name in names for end in (old[name].pre, old[name].post))
        warn(
            f"the creature learned nothing: {count:,} rewards changed no weight of "
            f"{', '.join(map(repr, names))}. Check that {' and '.join(map(repr, ends))} fire: "
            "raise the encoder's gain, or give the neurons a bias and noise. If they do fire, "
            "check that the weights do not start at a bound of the rule"
        )


def reward_signal(
    creature: Creature, memory: Any, reward: Real, ending: Int32[Any, ""]
) -> tuple[Any, Any, Currents]:
    """The reward path's new memory, signal and currents, after a move with this `Ending`."""
    usual = creature.reward.signal(memory, reward)
    final = creature.reward.final_signal(memory, reward, ending == Ending.TERMINATED.value)
    memory, signal = jax.tree.map(partial(jnp.where, ending == Ending.NONE.value), usual, final)
    with located("the reward path doesn't fit"):
        currents = _checked(creature.brain, creature.reward.currents(creature.brain, memory))
    return memory, signal, currents


def reward_targets(creature: Creature) -> list[str]:
    """The populations that get a current from the reward path."""

    def currents() -> Currents:
        return reward_signal(creature, creature.reward.init(), jnp.float32(0), jnp.int32(0))[2]

    return list(jax.eval_shape(currents))


def summed_currents(first: Currents, second: Currents) -> Currents:
    """Two sets of currents as one."""
    return first | second | {name: first[name] + second[name] for name in first if name in second}
