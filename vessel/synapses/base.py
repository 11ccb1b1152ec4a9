"""What every kind of synapse group has: as the user describes it, and as it is built."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float32, Int32

from vessel.arrays.blocks import extremes
from vessel.arrays.display import summarised
from vessel.neurons.population import Population
from vessel.plasticity.base import PlasticityRule
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.normalisation import Normalisation
from vessel.synapses.geometry import Geometry
from vessel.synapses.rows import Rows
from vessel.synapses.share import Share
from vessel.synapses.weights import Positions
from vessel.validation.arguments import require
from vessel.validation.limits import MAX_WEIGHT

NeuronMask = Bool[np.ndarray, " neurons"]
WeightMask = Bool[np.ndarray, " weights"]


class Group(eqx.Module):
    """A built synapse group from the population `pre` to the `n_post` neurons of `post`.

    `rows` lead from each source and delay to its targets, which are `port * n_post + neuron`. In a
    group of two stages they lead to its weights, and `fan_out` from those to the targets.
    `fan_in` is a bound on the synapses onto one neuron.
    """

    rows: eqx.AbstractVar[Rows]
    weight: eqx.AbstractVar[Float32[Any, "*weights"]]
    pre: eqx.AbstractVar[str]
    post: eqx.AbstractVar[str]
    n_post: eqx.AbstractVar[int]
    fan_in: eqx.AbstractVar[int]
    if TYPE_CHECKING:
        # Not every kind of group has these as fields.
        plasticity: PlasticityRule | None = eqx.field(init=False)
        fan_out: Rows | None = eqx.field(init=False)
        update_steps: int = eqx.field(init=False)
        output_port: int | None = eqx.field(init=False)
        geometry: Geometry | None = eqx.field(init=False)
        bias: Float32[Any, " channels"] | None = eqx.field(init=False)
    else:
        geometry = bias = None

    carries_spikes: ClassVar[bool] = True
    """If not, it is continuous coupling."""

    # Equinox would walk the whole group at each call of a method, to make that a module too.
    __getattribute__ = object.__getattribute__

    @abstractmethod
    def __len__(self) -> int:
        """The number of synapses."""

    @property
    @abstractmethod
    def n_weights(self) -> int:
        """The length of a list of the group's weights."""

    @abstractmethod
    def pairs(self, chosen: WeightMask | None = None) -> tuple[Positions, Positions]:
        """The positions of the source and the target of each synapse, or of the chosen weights'."""

    @abstractmethod
    def between(self, sources: NeuronMask | None, targets: NeuronMask | None) -> WeightMask:
        """The weights from any of some sources onto any of some targets. None means all."""

    @abstractmethod
    def onto(self, targets: NeuronMask) -> WeightMask:
        """The weights that reach at least one of some targets."""

    @abstractmethod
    def total_by_target(self, xp: Any, amounts: Int32[Any, "*weights"]) -> Any:
        """For each target neuron, the sum over its synapses of a whole number for each weight."""

    @abstractmethod
    def weighted_sum(self, weight: Any, spikes: Any, size: int) -> Any:
        """In JAX, each target's sum of weight times spike, from a spike for each entry."""

    @abstractmethod
    def check_wiring(self, pre: Population, post: Population, depth: int) -> None:
        """Refuse wiring that leads outside `pre`, `post` or `depth` steps."""

    @abstractmethod
    def check(self, dt: float) -> None:
        """Refuse weights that are not finite, and a rule that doesn't fit them."""

    @abstractmethod
    def ports(self) -> Int32[np.ndarray, " weights"]:
        """The number of the port that each weight reaches, or -1 for the input current."""

    def per_synapse(self, values: Any) -> Any:
        """Values for each weight as values for each synapse. They differ in a convolution."""
        return values

    def unshared(self) -> "Group":
        """The group with any kernel written out as a weight for each synapse."""
        return self

    def check_ablation(self, ablated: WeightMask) -> None:
        """Refuse a choice of weights that cannot be ablated on their own."""

    @property
    def junction_variable(self) -> str | None:
        """For gap junctions, the variable whose difference drives the current. Otherwise None."""
        return None

    @property
    def events(self) -> tuple[str, ...]:
        """The methods of its rule that the engines call."""
        return () if self.plasticity is None else self.plasticity.rule_events()

    @property
    def reads(self) -> frozenset[str]:
        """Which of `pre`, `post` and `random` its rule reads."""
        return frozenset() if self.plasticity is None else self.plasticity.rule_reads()

    @property
    def normalisation(self) -> Normalisation | None:
        """The normalisation of the group's weights, if it has any."""
        return None if self.plasticity is None else self.plasticity.weight_normalisation()

    @property
    def target_rows(self) -> Rows:
        """The rows that end on the target neurons."""
        return self.rows if self.fan_out is None else self.fan_out

    @property
    def learns(self) -> bool:
        """Whether a rule changes the weights."""
        return self.plasticity is not None and self.plasticity.weight_bounds() is not None

    @property
    def dopamine(self) -> Dopamine | None:
        """The dopamine of the group's rule, if it has any."""
        # Equinox takes 100 µs to bind a method, and this is asked at every reward.
        rule = self.plasticity
        return None if rule is None else type(rule).neuromodulator(rule)

    def weights(self) -> Float32[np.ndarray, " weights"]:
        """Each weight as it was built, in an array that cannot be written."""
        return np.broadcast_to(self.weight, self.n_weights)

    def extreme_weights(self, xp: Any) -> Float32[Any, "*weights"]:
        """Values whose sizes are the most that each weight can ever deliver."""
        if self.plasticity is not None and (bounds := self.plasticity.weight_bounds()):
            return xp.maximum(*map(abs, bounds))
        return self.weight


@summarised
class Projection(ABC):
    """A synapse group from the population `pre` to `post`, as the user describes it."""

    pre: str
    post: str

    @abstractmethod
    def memory(
        self, pre: Population, post: Population, dt: float, part: float = 1.0
    ) -> tuple[float, float]:
        """The estimated bytes for the group, and for the spikes that wait for its delays.

        Args:
            pre: The presynaptic population.
            post: The postsynaptic population.
            dt: The time step in ms.
            part: The fraction of the targets that this process has. Hyperedges and continuous
                coupling are held whole by every process. Default: 1.
        """

    @abstractmethod
    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> Group:
        """The group with its connections and parameters drawn. `Network` calls this.

        Args:
            name: The group's name, on which its random draws depend.
            pre: The presynaptic population.
            post: The postsynaptic population.
            dt: The time step in ms.
            seed: The network's seed.
            share: This process's part of the neurons. Default: all of them.
        """


def largest_size(values: ArrayLike) -> np.float32:
    """The largest absolute value, or 0 if there are none."""
    return np.abs(extremes(values)).max()


def require_weights(values: np.ndarray, name: str) -> None:
    """Refuse weights that are not finite, or whose sums might not be."""
    if not largest_size(values) <= MAX_WEIGHT:
        require(abs(values) <= MAX_WEIGHT, name, values, f"finite and within ±{MAX_WEIGHT:g}")


def bound_fan_in(counts: np.ndarray) -> int:
    """The largest count, rounded up so that similar networks share their compiled code."""
    return 2 ** int(counts.max(initial=0)).bit_length() - 1
