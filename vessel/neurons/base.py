"""What a neuron model is: equations for one neuron, in plain JAX."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
from jaxtyping import Array, Bool, Float32, Shaped

from vessel.arrays.display import summarised
from vessel.errors import unknown
from vessel.exact.random import Random

Real = Float32[Array, ""]


@summarised
class Drive(NamedTuple):
    """The input to one neuron in one time step, as `NeuronModel.advance` receives it."""

    synaptic: tuple[Shaped[Array, ""], ...]
    """The summed weights that arrive, one for each of the model's ports."""
    current: Real
    """The sum of the input currents, in the unit of the model's `bias`."""
    random: Random
    """The neuron's own random numbers."""


@summarised
class NeuronModel(eqx.Module):
    """The base class of neuron models that define their own update in each time step.

    For a model written as differential equations, `ODENeuron` is simpler. The fields of a subclass
    are its parameters. Each may be one number, one number for each neuron, or a distribution. Every
    method sees the values of a single neuron, as scalars, and is written with `jax.numpy`. A time
    step calls `advance`. If `margin` is then zero or more, the neuron spikes and `reset` is called.

    Example:
        ```
        from typing import NamedTuple

        class Voltage(NamedTuple):
            v: float

        class Integrator(vessel.NeuronModel):
            threshold: float = 1.0
            ports = ("v",)

            def coefficients(self, dt):
                return dt

            def init(self, c):
                return Voltage(0.0)

            def advance(self, c, state, drive):
                return Voltage(state.v + c * drive.current + drive.synaptic[0])

            def margin(self, c, state):
                return state.v - self.threshold

            def reset(self, c, state):
                return Voltage(0.0)

        cells = vessel.Population(Integrator(), 10)
        network = vessel.Network({"cells": cells}, inputs={"i": vessel.CurrentInput("cells", 0.1)})
        assert vessel.Simulation(network).run(25).n_spikes == 20
        ```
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
        """The constants that are computed once before the first step, such as decay factors.

        Args:
            dt: The time step in ms.
        """

    @abstractmethod
    def init(self, c: Any) -> Any:
        """The initial state: a named tuple of 32-bit numbers. Any membrane potential is named `v`.

        Args:
            c: What `coefficients` returned.
        """

    @abstractmethod
    def advance(self, c: Any, state: Any, drive: Drive) -> Any:
        """The state after one time step: integrate, then add the spikes that arrive at its end.

        Args:
            c: What `coefficients` returned.
            state: The state at the start of the step.
            drive: The synaptic input, the input current and the random numbers of this step.
        """

    @abstractmethod
    def margin(self, c: Any, state: Any) -> Real:
        """The distance above the spike threshold. The neuron fires if it is zero or more.

        Args:
            c: What `coefficients` returned.
            state: The state that `advance` returned.
        """

    @abstractmethod
    def reset(self, c: Any, state: Any) -> Any:
        """The state just after a spike.

        Args:
            c: What `coefficients` returned.
            state: The state in which the threshold was reached.
        """


@summarised
class Adaptive(eqx.Module):
    """A second base class for a neuron model with intrinsic plasticity.

    `adapt` is called at the end of each time step. List the state variables that it learns in
    `learned`.
    """

    learned: ClassVar[tuple[str, ...]] = ()
    """The state variables that, like weights, survive a reset and are frozen without learning."""

    @abstractmethod
    def adapt(self, c: Any, state: Any, fired: Bool[Array, ""]) -> Any:
        """The state after one step of intrinsic plasticity.

        Args:
            c: What `coefficients` returned.
            state: The state at the end of the step, after any reset.
            fired: Whether the neuron fired in this step.
        """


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
        """The model with a named set of parameters.

        Args:
            name: One of the keys of the class's `presets`.
            **overrides: Parameters that replace those of the preset.
        """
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
