"""What a plasticity rule is: how one synapse changes at its spikes, in plain JAX."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vessel.arrays.display import summarised
from vessel.errors import InputError
from vessel.exact.random import Random
from vessel.neurons.base import Real, naming_variables
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.normalisation import Normalisation
from vessel.values.parameters import Parameter


class Surroundings(NamedTuple):
    """What a synapse can read beside its own variables. Each is None unless it is asked for."""

    pre: Any = None
    post: Any = None
    random: Random | None = None


def _asked_for(method: Callable[..., Any] | None) -> list[str]:
    if method is None:
        return []
    parameters = inspect.signature(method).parameters.values()
    return [p.name for p in parameters if p.name in Surroundings._fields and p.default is p.empty]


def _called(rule: Any, name: str, around: Surroundings, *arguments: Any) -> Any:
    asked = _asked_for(getattr(type(rule), name))
    with naming_variables(pre=around.pre, post=around.post):
        return getattr(rule, name)(*arguments, **{key: getattr(around, key) for key in asked})


@summarised
class PlasticityRule(eqx.Module):
    """The equations of one synapse. Its fields are parameters, which may differ between synapses.

    `synapse` is a named tuple of 32-bit numbers with a field `weight`. It is updated only when a
    spike reaches it: first `elapse` brings it up to date, then `on_pre` or `on_post` runs.
    `on_pre` and `on_post` may take further arguments named `pre`, `post` or `random`: the state of
    the synapse's source, that of its target, and its own random numbers.
    Subclass `LongTermRule`, `ModulatedRule`, `ShortTermRule` or `SynapseModel`.
    """

    @abstractmethod
    def init(self, weight: Real) -> Any:
        """The initial state of a synapse: a named tuple of 32-bit numbers with a field `weight`.

        Args:
            weight: The initial weight.
        """

    @abstractmethod
    def elapse(self, synapse: Any, ms: Real) -> Any:
        """The synapse after an interval without spikes, in which its traces decay.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
            ms: The length of the interval in ms.
        """

    @abstractmethod
    def on_pre(self, synapse: Any) -> Any:
        """The synapse after a presynaptic spike has arrived and its weight has been delivered.

        An override may take further arguments named `pre`, `post` or `random`: the state of the
        presynaptic neuron, that of the postsynaptic neuron, and the synapse's own random numbers.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """

    def delivered_weight(self, synapse: Any) -> Real:
        """What a spike that arrives now adds to the target's input.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """
        return synapse.weight

    def weight_bounds(self) -> tuple[Any, Any] | None:
        """The lowest and the highest weight, or None if the rule never changes the weight."""
        return None

    def neuromodulator(self) -> Dopamine | None:
        """The signal that turns the synapse's eligibility into weight, if the rule has one."""
        return None

    def only_inhibits(self) -> bool:
        """Whether the rule is meant for inhibitory synapses alone, whatever their weights' sign."""
        return False

    def weight_normalisation(self) -> Normalisation | None:
        """How the weights onto each target are scaled from time to time, if they are."""
        return None

    def rule_events(self) -> tuple[str, ...]:
        """Which of `on_pre`, `on_post`, `on_step` and `output` the engines call."""
        return ("on_pre",)

    def rule_reads(self) -> frozenset[str]:
        """Which of `pre`, `post` and `random` any of those methods takes."""
        methods = (getattr(type(self), name) for name in self.rule_events())
        return frozenset(name for method in methods for name in _asked_for(method))

    def apply_event(self, event: str, around: Surroundings, synapse: Any, *dt: Real) -> Any:
        """Call one of the methods in `rule_events`. A rule that wraps others overrides this.

        Args:
            event: The name of the method.
            around: The values of `pre`, `post` and `random`, for a method that takes them.
            synapse: The synapse's state, a named tuple as `init` returned it.
            *dt: The time step in ms, for `on_step` only.
        """
        return _called(self, event, around, synapse, *dt)


class LongTermRule(PlasticityRule):
    """The base class of event-driven rules that change the weight, such as STDP.

    A subclass has the fields `w_min` and `w_max`, and defines `init`, `elapse`, `on_pre` and
    `on_post` for one synapse, with `jax.numpy`. A synapse is updated only at its spikes: `elapse`
    brings its traces up to date, and then `on_pre` or `on_post` runs. The weight is clipped to its
    bounds after every change.
    """

    w_min: eqx.AbstractVar[Parameter]
    w_max: eqx.AbstractVar[Parameter]

    @abstractmethod
    def on_post(self, synapse: Any) -> Any:
        """The synapse after a postsynaptic spike. It may take the same arguments as `on_pre`.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """

    def weight_bounds(self) -> tuple[Any, Any]:
        return self.w_min, self.w_max

    def rule_events(self) -> tuple[str, ...]:
        return ("on_pre", "on_post")


class ModulatedRule(LongTermRule):
    """The base class of three-factor rules, in which dopamine gates the change of weight.

    It is a `LongTermRule` with a field `dopamine`, whose `on_pre` and `on_post` change the
    synapse's variable `eligibility`. Vessel lets this eligibility trace decay, and integrates
    `dw/dt = eligibility * dopamine`.
    """

    dopamine: eqx.AbstractVar[Dopamine]

    def neuromodulator(self) -> Dopamine:
        return self.dopamine


class ShortTermRule(PlasticityRule):
    """The base class of short-term plasticity, in which a spike delivers a part of the weight.

    A subclass defines `init`, `elapse`, `on_pre` and `efficacy` for one synapse, with `jax.numpy`.
    The weight itself does not change.
    """

    @abstractmethod
    def efficacy(self, synapse: Any) -> Real:
        """The fraction of the weight, from 0 to 1, that a spike arriving now delivers.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """

    def delivered_weight(self, synapse: Any) -> Real:
        return synapse.weight * jnp.clip(self.efficacy(synapse), 0.0, 1.0)


class SynapseModel(PlasticityRule):
    """A synapse whose variables change in every step, as well as at spikes.

    A subclass writes `init` and `on_step`, and may write `on_pre`, `on_post` and `output`. Each of
    the last four may take further arguments named `pre`, `post` or `random`: the state of the
    synapse's source, that of its target, and its own random numbers. The weight can change only if
    the subclass has the parameters `w_min` and `w_max`. Spikes deliver the weight, unless the
    subclass writes `output`. Its cost follows the number of synapses, and not of spikes.

    Example:
        ```
        from typing import NamedTuple

        class Gate(NamedTuple):
            weight: float
            s: float

        class Saturating(vessel.SynapseModel):
            tau: float = 100.0

            def init(self, weight):
                return Gate(weight, 0.0)

            def on_step(self, synapse, dt):
                return synapse._replace(s=synapse.s * (1 - dt / self.tau))

            def on_pre(self, synapse):
                return synapse._replace(s=synapse.s + 0.5 * (1 - synapse.s))

            def output(self, synapse, post):
                return synapse.weight * synapse.s * (0.0 - post.v)
        ```
    """

    @abstractmethod
    def on_step(self, synapse: Any, dt: Real) -> Any:
        """The synapse after one time step, computed from the variables at the start of that step.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
            dt: The time step in ms.
        """

    def output(self, synapse: Any) -> Real:
        """What the synapse adds to its target's input current, or to its `port`, in this step.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """
        raise NotImplementedError

    def elapse(self, synapse: Any, ms: Real) -> Any:
        return synapse

    def on_pre(self, synapse: Any) -> Any:
        return synapse

    def on_post(self, synapse: Any) -> Any:
        """The synapse after a postsynaptic spike.

        Args:
            synapse: The synapse's state, a named tuple as `init` returned it.
        """
        return synapse

    def _writes(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(SynapseModel, method)

    def delivered_weight(self, synapse: Any) -> Real:
        return jnp.float32(0) if self._writes("output") else synapse.weight

    def weight_bounds(self) -> tuple[Any, Any] | None:
        if hasattr(self, "w_min") != hasattr(self, "w_max"):
            raise InputError(f"{type(self).__name__} needs both w_min and w_max, or neither")
        return (self.w_min, self.w_max) if hasattr(self, "w_max") else None  # type: ignore[attr-defined]

    def rule_events(self) -> tuple[str, ...]:
        return ("on_pre", "on_step", *filter(self._writes, ("on_post", "output")))


def check_synapse(rule: PlasticityRule, synapse: Any) -> None:
    """Refuse a result of the rule's `init` that lacks what the engines read."""
    for name in ("weight", "eligibility") if rule.neuromodulator() else ("weight",):
        if (
            name not in getattr(synapse, "_fields", ())
            or getattr(synapse, name).dtype != np.float32
        ):
            raise InputError(
                f"{type(rule).__name__}.init must return a named tuple with a float32 {name!r}"
            )
