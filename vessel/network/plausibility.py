"""Checks of what would run, but not as its user meant. Stored runs replay without these."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from vessel.dynamics.user_code import for_probing, with_current_code
from vessel.errors import InputError, located, warn
from vessel.exact.evaluate import exactly
from vessel.network.precision import warn_of_small_changes
from vessel.neurons.eprop_lif import EPropLIF
from vessel.neurons.mistakes import warn_of_ignored_current, warn_of_mistakes
from vessel.neurons.poisson_source import PoissonSource
from vessel.neurons.probes import after_current, first_state
from vessel.neurons.slow_variables import warn_of_slow_variables
from vessel.plasticity.eprop import EProp

if TYPE_CHECKING:
    from vessel.network.network import Network


def _weights_onto(network: "Network", name: str, port: int) -> Iterator[tuple[str, Any, Any]]:
    """Each group and input that reaches a port, with the lowest and highest weight it can have."""
    for key, group in sorted(network.synapses.items()):
        if group.post == name and (reaches := group.ports() == port).any():
            bounds = group.plasticity and group.plasticity.weight_bounds()
            low, high = (np.broadcast_to(x, reaches.shape) for x in bounds or [group.weight] * 2)
            yield f"synapses.{key}", low[reaches].min(), high[reaches].max()
    for key, stimulus in network.stimuli(name).items():
        if stimulus.port == port:
            yield f"inputs.{key}", *stimulus.signal.extent()


def check_conductances(network: "Network", name: str) -> None:
    """Refuse weights that would make a conductance negative, or cancel in one."""
    model = network.populations[name].model
    for port in model.conductance_ports:
        given = list(_weights_onto(network, name, model.ports.index(port)))
        negative = [place for place, low, _ in given if low < 0]
        positive = [place for place, _, high in given if high > 0]
        if negative and port != "inh":
            raise InputError(
                f"{negative[0]}: a weight onto the port {port!r} is a conductance and must not be "
                "negative; for a Normal, give low=0"
            )
        if negative and positive:
            with located(" and ".join(dict.fromkeys((negative[0], positive[0])))):
                raise InputError(
                    f"weights of both signs reach the conductance 'inh' of {name!r}, where they "
                    "would cancel; give them all one sign"
                )


def highest_rates(network: "Network", name: str) -> Any:
    """The most Hz that its inputs ask of each neuron of a Poisson source. None for other models."""
    model = network.populations[name].model
    if not isinstance(model, PoissonSource):
        return None
    rate = np.asarray(model.rate, np.float64)
    # Inputs that are switched on and off may never be on together.
    gated: Any = 0.0
    for stimulus in network.stimuli(name).values():
        highest = stimulus.signal.extent()[1] * (1 if stimulus.chosen is None else stimulus.chosen)
        if stimulus.gate is None:
            rate = rate + highest
        else:
            gated = np.maximum(gated, highest)
    return rate + gated


def warn_of_capped_rate(network: "Network", name: str, held: Any = 0.0) -> None:
    """Warn if its currents ask a Poisson source for more than one spike in a step."""
    rates, most = highest_rates(network, name), 1000 / network.dt
    if rates is not None and (asked := float(np.max(rates + held))) > most * (1 + 1e-6):
        warn(
            f"populations.{name}: its currents ask for {asked:g} Hz, but a source emits at most "
            f"one spike in a step, which is {most:g} Hz; use a smaller dt, or a PoissonInput"
        )


def warn_of_strong_junctions(network: "Network", name: str) -> None:
    """Warn of gap junctions whose current, held for a step, would overshoot."""
    population = network.populations[name]
    totals: dict[str, np.ndarray] = {}
    for group in network.synapses.values():
        if variable := group.junction_variable:
            for end, neurons in zip((group.pre, group.post), group.pairs(), strict=True):
                if end == name:
                    total = np.bincount(neurons, group.weights(), population.size)
                    totals[variable] = totals.get(variable, 0) + total
    for variable, total in totals.items():
        model, dt = with_current_code(population.model), np.float32(network.dt)
        # The current that a difference of one unit would drive through all of the junctions.
        currents, state = np.array([0 * total, total], np.float32), exactly(first_state)(model, dt)
        still, moved = (exactly(after_current)(x, state, model, dt) for x in currents)
        if getattr(moved, variable, None) is None:
            continue  # Tracing the group reports this, with the names that do exist.
        part = float(np.max(np.abs(getattr(moved, variable) - getattr(still, variable))))
        if part > 0.5:
            warn(
                f"populations.{name}: in one step, gap junctions move {variable} by {part:.2g} "
                "times its difference from its neighbours, so it may oscillate or diverge; use "
                f"a dt under {network.dt * 0.5 / part:.2g} ms, or smaller weights"
            )


def warn_of_silenced_coupling(network: "Network", name: str) -> None:
    """Warn that silencing a population leaves what it passes on without spikes."""
    groups = [
        key
        for key, group in network.synapses.items()
        if (group.pre == name or (group.junction_variable and group.post == name))
        and (not group.carries_spikes or ("output" in group.events and "pre" in group.reads))
    ]
    if groups:
        warn(
            f"silencing {name!r} stops only its spikes, and its neurons still act through "
            f"{', '.join(map(repr, groups))}; use ablate to cut those connections"
        )


def warn_of_changed_signs(network: "Network", name: str, old: Any, new: Any) -> None:
    """Warn of new weights whose sign would have picked another port, had they been built so."""
    group = network.synapses[name]
    model = network.populations[group.post].model
    if (
        model.ports[:2] != ("exc", "inh")
        or model.conductance_ports
        or group.learns
        or not group.carries_spikes
    ):
        return
    if (flipped := (new < 0) != (old < 0)).any():
        astray = np.count_nonzero(flipped & (new != 0) & (group.ports() == (new >= 0)))
        if astray:
            warn(
                f"synapses.{name}: {astray:,} weights have changed sign but keep their port and "
                "its time constant; build the network with these weights to let the sign pick it"
            )


def warn_of_missing_learning_signal(network: "Network", name: str) -> None:
    """Warn of e-prop onto hidden neurons that no learning signal reaches."""
    model = network.populations[name].model
    if not isinstance(model, EPropLIF):
        return
    if any(_weights_onto(network, name, model.ports.index("learning_signal"))):
        return
    for key, group in network.incoming(name).items():
        if isinstance(getattr(group.plasticity, "rule", group.plasticity), EProp):
            warn(
                f"synapses.{key}: e-prop cannot learn without a learning signal; couple the output "
                f"neurons' 'sensitivity' to the port 'learning_signal' of {name!r}"
            )


def check_plausibility(network: "Network", name: str) -> None:
    """Refuse, or warn of, what a population and all that reaches it would get wrong."""
    check_conductances(network, name)
    warn_of_capped_rate(network, name)
    warn_of_strong_junctions(network, name)
    warn_of_missing_learning_signal(network, name)
    if (model := for_probing(network.populations[name].model)) is not None:
        warn_of_slow_variables(model, name, network.dt)
        warn_of_mistakes(model, name, network.dt)
        if any(each.port is None for each in network.stimuli(name).values()):
            warn_of_ignored_current(model, name, network.dt)
    for key, group in network.incoming(name).items():
        if group.learns:
            warn_of_small_changes(group, key)
