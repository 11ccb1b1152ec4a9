"""What a neuron model is: equations for one neuron, in plain JAX."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
from jaxtyping import Array, Bool, Float32, Shaped

from vessel.errors import unknown
from vessel.exact.random import Random

Real = Float32[Array, ""]


class Drive(NamedTuple):
    """What reaches one neuron in one step."""

    synaptic: tuple[Shaped[Array, ""], ...]
    """The summed weights that arrive, one for each of the model's ports."""
    current: Real
    """The sum of the input currents, in the unit of the model's `bias`."""
    random: Random
    """The neuron's own random numbers."""


class NeuronModel(eqx.Module):
    """The equations of one neuron. Its fields are parameters, which may differ between neurons.

    Every method sees the values of a single neuron, as scalars. `c` is what `coefficients`
    returned, and `state` is a named tuple of 32-bit numbers whose voltage, if any, is `v`.
    A step calls `advance`, spikes where `margin` is not negative, and there calls `reset`.
    """

    conductance_ports: ClassVar[tuple[str, ...]] = ()
    """The ports whose weights are conductances. They refuse negative weights, except that `inh`
    takes its weights by their size if all have one sign."""

    @property
    @abstractmethod
    def ports(self) -> tuple[str, ...]:
        """The names of the synaptic inputs. With `("exc", "inh")`, a weight's sign picks one."""

    @abstractmethod
    def coefficients(self, dt: Real) -> Any:
        """Whatever can be computed once, before the first step, such as decay factors."""

    @abstractmethod
    def init(self, c: Any) -> Any:
        """The state at the start."""

    @abstractmethod
    def advance(self, c: Any, state: Any, drive: Drive) -> Any:
        """Integrate over one step, then take in the spikes that arrive at its end."""

    @abstractmethod
    def margin(self, c: Any, state: Any) -> Real:
        """How far the neuron is above its threshold."""

    @abstractmethod
    def reset(self, c: Any, state: Any) -> Any:
        """The state just after a spike."""


class Adaptive(eqx.Module):
    """A model with intrinsic plasticity, which comes last in a step."""

    learned: ClassVar[tuple[str, ...]] = ()
    """The state variables that, like weights, stand still while frozen and outlast a reset."""

    @abstractmethod
    def adapt(self, c: Any, state: Any, fired: Bool[Array, ""]) -> Any:
        """The state after learning from whether the neuron fired in this step."""


class FiresAtStart(eqx.Module):
    """A model whose initial state may include a spike."""

    @abstractmethod
    def fires_at_start(self) -> Bool[Array, ""]:
        """Whether the neuron has a spike stamped with the starting time."""


class IntegerInput(eqx.Module):
    """A model that takes its synaptic input as an int32 count of quanta, and keeps `v` likewise."""

    quantum: eqx.AbstractClassVar[float]
    """The value of one count: a power of two."""


class Presets(eqx.Module):
    """A model with named sets of parameters."""

    presets: eqx.AbstractClassVar[Mapping[str, Mapping[str, float]]]

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> Self:
        """The model with the parameters of a preset, except for those given."""
        if name not in cls.presets:
            raise unknown("preset", name, cls.presets)
        return cls(**{**cls.presets[name], **overrides})


@contextmanager
def naming_variables(**states: Any) -> Iterator[None]:
    """Explain the reading of a variable that a neuron's state doesn't have."""
    try:
        yield
    except AttributeError as error:
        for role, state in states.items():
            if state is not None and error.obj is state:
                names = [k for k, value in states[role]._asdict().items() if value is not None]
                raise unknown(f"{role}synaptic variable", error.name, names) from None
        raise
