"""One trial with given input: unrolled under a gradient, or played on a simulation."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float32

from vessel.arrays.display import summarised
from vessel.arrays.plain import require_plain
from vessel.device.prepared import Choices, prepared_by, ready, with_float_spikes
from vessel.device.stages import run_in_stages
from vessel.errors import InputError, located
from vessel.exact.clock import time_step, to_ms
from vessel.exact.evaluate import is_traced
from vessel.network.controls import Controls
from vessel.network.network import Network
from vessel.network.state import State, initial_state
from vessel.neurons.base import IntegerInput, NeuronModel, Real
from vessel.neurons.graded_source import GradedSource
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation
from vessel.training.delays import LearnedDelays
from vessel.training.dropout import Dropout, dropped, probabilities_of, scaled_up
from vessel.training.loss_statistics import note_counts
from vessel.training.rematerialisation import in_blocks
from vessel.training.surrogates import Arctan, FastSigmoid, Surrogate
from vessel.validation.arguments import require, whole_steps
from vessel.values.ids import labels_of

ByPopulation = Mapping[str, ArrayLike] | None
_DEFAULT_SURROGATE = FastSigmoid()
_FOR_OTHER_VALUES = "to give other numbers, make the population a GradedSource"


@jax.tree_util.register_pytree_node_class
class _NothingRecorded(dict[str, Array]):
    """An empty recording, whose `KeyError` names the remedy.

    Any other stays a plain dictionary, since `jax.tree.map` would not pair a subclass with one.
    """

    def __missing__(self, name: str) -> Array:
        raise KeyError(
            f"{name!r} was not recorded, or has no voltage; give unroll record={name!r}, or use "
            "the trial's counts"
        )

    def tree_flatten(self) -> tuple[tuple[Array, ...], tuple[str, ...]]:
        return tuple(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], arrays: Sequence[Array]) -> Self:
        return cls(zip(names, arrays, strict=True))


@summarised
class Trial(eqx.Module):
    """What a trial produced, by population. All of it carries gradients."""

    counts: dict[str, Float32[Array, " neurons"]]
    """How often each neuron fired."""
    spikes: dict[str, Float32[Array, "steps neurons"]]
    """For the recorded populations, 1 where a neuron fired in a step and 0 elsewhere."""
    voltages: dict[str, Float32[Array, "steps neurons"]]
    """For those of them that have a voltage, its value at the end of each step."""
    state: State
    """The state at the end, from which `unroll` can go on."""
    duration: float = eqx.field(static=True)
    """The length of the trial in ms."""

    @property
    def rates(self) -> dict[str, Float32[Array, " neurons"]]:
        """Each neuron's mean rate in Hz."""
        return {name: counts * (1000 / self.duration) for name, counts in self.counts.items()}


def trial_steps(duration: float, dt: float) -> int:
    """The steps of a trial, which has at least one."""
    return whole_steps(duration, time_step(dt), "duration", least=1)


def _checked(network: Network, steps: int, kind: str, given: ByPopulation) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{kind} must be a dictionary from the names of populations to arrays")
    arrays = {}
    for name, value in (given or {}).items():
        with located(f"{kind}.{name}"):
            population, traced = network.population(name), is_traced(value)
            require_plain(value, "it")
            population.ids.require_order(labels_of(value), "it")
            array, size = (jnp if traced else np).asarray(value), population.size
            is_spike = kind == "spikes" and not isinstance(population.model, GradedSource)
            array = array if is_spike and array.dtype == bool else array.astype(np.float32)
            if array.shape not in [(steps, size), *([] if is_spike else [(), (size,)])]:
                raise InputError(
                    f"needs a row for each step and a column for each neuron, {steps} by {size}, "
                    f"but has the shape {array.shape}"
                )
            if not is_spike:
                population.require_current()
            if not traced:
                require(np.isfinite(array), f"a {kind[:-1]}", array, "finite")
            arrays[name] = array
    return arrays


def _inputs(
    network: Network, steps: int, spikes: ByPopulation, currents: ByPopulation
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The checked spikes and currents. What a graded source is given is its current."""
    rasters = _checked(network, steps, "spikes", spikes)
    amplitudes = _checked(network, steps, "currents", currents)
    for name in list(rasters):
        if isinstance(network.populations[name].model, GradedSource):
            if name in amplitudes:
                raise InputError(f"{name!r} takes spikes or currents as its values; give one")
            amplitudes[name] = rasters.pop(name)
    return rasters, amplitudes


def _binary(name: str, raster: Any) -> Any:
    """The raster as Booleans. Under `jit`, other values than 0 and 1 are refused when it runs."""
    is_binary = (raster == 0) | (raster == 1)
    if is_traced(raster):
        cause = f"spikes.{name}: a spike must be 0 or 1; {_FOR_OTHER_VALUES}"
        return eqx.error_if(raster, ~is_binary, cause) != 0
    if not is_binary.all():
        found = raster[~is_binary][0]
        raise InputError(
            f"spikes.{name}: a spike must be 0 or 1, but one is {found:g}; {_FOR_OTHER_VALUES}"
        )
    return raster != 0


def _scales_spikes(network: Network, name: str) -> bool:
    """Whether a population is a source whose synapses can all deliver a multiple of a weight."""
    return not network.populations[name].model.ports and all(
        group.carries_spikes
        and group.plasticity is None
        and not isinstance(network.populations[group.post].model, IntegerInput)
        for group in network.synapses.values()
        if group.pre == name
    )


def _without_gradient(margin: Real) -> Real:
    return (margin >= 0).astype(jnp.float32)


def _surrogate_for(model: NeuronModel, given: Surrogate | None, is_graded: bool) -> Any:
    if given is _DEFAULT_SURROGATE and (width := getattr(model, "surrogate_width", None)):
        return Arctan(width, through_reset=False)
    # Only a population with a surrogate keeps its spikes as floats, and so keeps their sizes.
    return _without_gradient if given is None and is_graded else given


def unroll(
    network: Network | LearnedDelays,
    duration: float,
    *,
    spikes: ByPopulation = None,
    currents: ByPopulation = None,
    record: str | Sequence[str] = (),
    surrogate: Surrogate | None = _DEFAULT_SURROGATE,
    seed: int | Array | None = None,
    state: State | None = None,
    exact: bool = True,
    dropout: Dropout = None,
) -> Trial:
    """Run one trial in JAX, with the spikes of an ordinary run and a surrogate gradient.

    Use `jax.vmap` for a batch.

    Args:
        network: The network, or a `LearnedDelays` of it.
        duration: The length of the trial in ms.
        spikes: By population, an array with a row for each step and a column for each neuron. A
            `GradedSource` takes any numbers, and also one row, which is held. Default: None.
        currents: By population, a row for each step, or one row or one number, which is held. They
            are in the unit of the model's `bias`. Default: None.
        record: The populations whose spikes and voltages are kept for every step. Default: none.
        surrogate: The derivative of a spike, or None for no gradient through spikes. Default:
            `FastSigmoid()`, but `Arctan(model.surrogate_width, through_reset=False)` for a model
            with that attribute, as `DiscreteLIF` has.
        seed: The seed of the noise and of dropout. Default: the network's.
        state: The state to start from. Default: rest.
        exact: If False, static synapses are summed in plain float32 and XLA may fuse arithmetic.
            That is faster, but some spikes may differ from a simulation's. Default: True.
        dropout: The probability that a neuron is silenced for this trial: one number for all
            hidden populations, or a dictionary by population. The weights from the others are
            scaled up to keep the mean. It needs a `seed` or a `state`. Default: None.

    Returns:
        The `Trial`.

    Example:
        >>> from vessel.training import Dense, sequential, unroll
        >>> network = sequential(4, [Dense(2)])
        >>> trial = unroll(network, 5, spikes={"input": np.ones(4)}, record="output")
        >>> trial.voltages["output"].shape
        (5, 2)
    """
    if isinstance(network, LearnedDelays):
        network = network.expanded()
    if not isinstance(network, Network):
        raise InputError(f"unroll needs a Network, not {type(network).__name__}")
    if not isinstance(surrogate, Surrogate | None):
        raise InputError(f"surrogate must be one such as FastSigmoid(), not {surrogate!r}")
    if seed is not None and state is not None:
        raise InputError("give a seed or a state, not both: a state holds its own seed")
    if not isinstance(exact, bool):
        raise InputError(f"exact must be True or False, not {exact!r:.60}")
    steps = trial_steps(duration, network.dt)
    record = [record] if isinstance(record, str) else record
    with located("record"):
        for name in record:
            network.population(name)
    spikes, currents = _inputs(network, steps, spikes, currents)
    numbers = [name for name, raster in spikes.items() if raster.dtype != bool]
    graded = tuple(sorted(name for name in numbers if _scales_spikes(network, name)))
    spikes |= {name: _binary(name, spikes[name]) for name in numbers if name not in graded}
    probabilities = probabilities_of(network, dropout)
    if probabilities and seed is None and state is None:
        raise InputError("dropout would leave out the same neurons in every trial; give a seed")

    models = {name: population.model for name, population in network.populations.items()}
    surrogates = {name: _surrogate_for(x, surrogate, name in graded) for name, x in models.items()}
    on_cpu, smooth = jax.default_backend() == "cpu", surrogate is not None
    choices = Choices("dense", on_cpu, smooth, exact=exact, graded=graded)
    prepared = prepared_by(ready(scaled_up(network, probabilities)), choices, surrogates)
    start = initial_state(network, seed=seed) if state is None else state
    silenced = dropped(network, probabilities, start.seed)
    for name in silenced.keys() & currents.keys():
        if isinstance(models[name], GradedSource):
            currents[name] = jnp.where(silenced[name], 0.0, currents[name])
    varying = {name: current for name, current in currents.items() if current.ndim == 2}
    held = {name: jnp.asarray(x) for name, x in currents.items() if name not in varying}

    def run(carry: tuple, rows: tuple, length: int) -> tuple[tuple, tuple]:
        controls = Controls(held, silenced=silenced), Controls(*rows)
        end, each = run_in_stages(prepared, carry[0], length, *controls)
        counts = {name: count + each.spikes[name].sum(axis=0) for name, count in carry[1].items()}
        return (end, counts), tuple({k: x[k] for k in record if k in x} for x in each)

    none = {name: jnp.zeros(each.size, jnp.float32) for name, each in network.populations.items()}
    carry = (with_float_spikes(prepared, start), none)
    (end, counts), (rasters, voltages) = in_blocks(run, carry, (varying, spikes), steps)
    for name in voltages:
        if isinstance(model := models[name], IntegerInput):
            voltages[name] *= model.quantum
    note_counts(network, counts, steps)
    rasters, voltages = (each or _NothingRecorded() for each in (rasters, voltages))
    return Trial(counts, rasters, voltages, end, float(to_ms(steps, network.dt)))


def play(
    simulation: Simulation,
    duration: float,
    *,
    spikes: ByPopulation = None,
    currents: ByPopulation = None,
) -> Result:
    """Run a simulation on input in the form that `unroll` takes.

    The currents are zero afterwards. Call `simulation.reset()` between trials.

    Args:
        simulation: The simulation, on either engine.
        duration: The length of the trial in ms.
        spikes: As for `unroll`. Only a `GradedSource` takes other values than 0 and 1.
            Default: None.
        currents: As for `unroll`. Default: None.

    Returns:
        The `Result` of those steps.
    """
    network, start = simulation.network, simulation.n_steps
    steps = trial_steps(duration, network.dt)
    spikes, currents = _inputs(network, steps, spikes, currents)
    spikes = {name: _binary(name, raster) for name, raster in spikes.items()}

    def before(row: int) -> float:
        return float(to_ms(start + row, network.dt))

    for name, raster in spikes.items():
        ids = network.populations[name].ids.values
        for row in np.flatnonzero(raster.any(axis=1)).tolist():
            simulation.fire(name, ids[raster[row]], at=before(row))
    for name, current in currents.items():
        for row, amplitude in enumerate(current if current.ndim == 2 else [current]):
            simulation.set_current(name, amplitude, at=before(row))
        simulation.set_current(name, 0.0, at=before(steps))
    return simulation.step(steps)
