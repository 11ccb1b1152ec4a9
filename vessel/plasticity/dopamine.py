"""The signal that turns eligibility into weight."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float32

from vessel.errors import InputError
from vessel.neurons.base import Real, naming_variables
from vessel.neurons.propagators import decaying
from vessel.plasticity.clusters import Clusters, as_clusters
from vessel.validation.arguments import number, require, require_not_negative, require_positive
from vessel.values.parameters import Checked, Parameter


class DopamineCoefficients(NamedTuple):
    """The constants of one step."""

    decay: Real
    growth: Real
    from_level: Real
    from_baseline: Real
    from_variable: Real | None = None


class DopamineState(NamedTuple):
    """The dopamine at one target neuron.

    `level` is the dopamine above the baseline. `integral` is the change of weight for each unit of
    present eligibility, accumulated since weights were last updated.
    """

    level: Real
    integral: Real


def _clusters(labels: Any) -> Clusters | None:
    return None if labels is None else as_clusters(labels)


class Dopamine(Checked):
    """`tau d(dopamine)/dt = baseline - dopamine`, and `tau_eligibility de/dt = -e`.

    A reward `r` adds `gain * r / tau`, where the gain is `reward_gain` or, if `r` is negative,
    `punishment_gain`. So it moves a weight by about `gain * r` times its eligibility. The integral
    is exact, and is added to the weights every `interval` ms. With `clusters`, the cluster number
    of each target neuron, a reward may have one value for each cluster.

    With `variable`, the name of a state variable of the target neuron, that variable adds to the
    dopamine. So neurons inside the network can teach, through the synapses that drive it.
    """

    _: KW_ONLY
    tau: Parameter = 200.0
    tau_eligibility: Parameter = 1000.0
    baseline: Parameter = 0.0
    reward_gain: Parameter = 1.0
    punishment_gain: Parameter = 1.0
    interval: float = eqx.field(static=True, default=10.0)
    clusters: Any = eqx.field(default=None, converter=_clusters)
    variable: str | None = eqx.field(static=True, default=None, metadata={"omit_if_default": True})

    def __check_init__(self) -> None:
        number(self.interval, "interval")

    def check(self, dt: float) -> None:
        for name in ("tau", "tau_eligibility", "baseline", "reward_gain", "punishment_gain"):
            if np.ndim(getattr(self, name)):
                raise InputError(f"dopamine's {name} must be one number for the whole group")
        require_positive(self, "tau", "tau_eligibility")
        require_not_negative(self, "reward_gain", "punishment_gain")
        if self.clusters is not None:
            labels, count = self.clusters.values, self.clusters.count
            require((labels >= 0) & (labels < count), "clusters", labels, f"from 0 to {count - 1}")
        # The integral grows as eligibility decays, and would lose precision over a long interval.
        if self.interval > 4 * self.tau_eligibility:
            raise InputError("dopamine's interval must be at most 4 times tau_eligibility")

    def coefficients(self, dt: Real) -> DopamineCoefficients:
        """Whatever can be computed before the first step."""
        a, b = -dt / self.tau_eligibility, dt / self.tau
        from_baseline = self.baseline * self.tau_eligibility * jnp.expm1(-a)
        from_variable = None if self.variable is None else self.tau_eligibility * jnp.expm1(-a)
        return DopamineCoefficients(
            jnp.exp(-b), jnp.expm1(-a), dt * decaying(a, b) / a, from_baseline, from_variable
        )

    def advance(
        self,
        c: DopamineCoefficients,
        state: DopamineState,
        reward: Real,
        paid: Bool[Array, ""],
        post: Any = None,
    ) -> DopamineState:
        """One step, with `reward` at its end. `paid` says that weights were updated just before."""
        integral = jnp.where(paid, 0.0, state.integral)
        integral += integral * c.growth + (state.level * c.from_level + c.from_baseline)
        if self.variable is not None:
            with naming_variables(post=post):
                integral += getattr(post, self.variable).astype(jnp.float32) * c.from_variable
        gain = jnp.where(reward < 0, self.punishment_gain, self.reward_gain)
        return DopamineState(state.level * c.decay + gain * reward / self.tau, integral)

    def spread(self, reward: Float32[Any, "*clusters"]) -> Float32[ArrayLike, "*neurons"]:
        """A reward for all, or for each cluster, as one for all or for each target neuron."""
        if not np.ndim(reward):
            return reward
        if self.clusters is None:
            raise InputError(f"a reward must be one number, but has the shape {np.shape(reward)}")
        labels, count = self.clusters.values, self.clusters.count
        if np.shape(reward) != (count,):
            raise InputError(
                f"a reward must be one number or one for each of the {count} clusters, "
                f"but has the shape {np.shape(reward)}"
            )
        return reward[labels] if isinstance(labels, np.ndarray) else jnp.asarray(reward)[labels]
