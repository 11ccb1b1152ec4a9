"""What is done to a run from outside, in the form in which it is applied, logged and replayed."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from vessel.arrays.display import summarised
from vessel.arrays.plain import require_plain
from vessel.errors import InputError, located, unknown, warn
from vessel.network.controls import Controls, check_controls
from vessel.network.network import Network
from vessel.network.plausibility import warn_of_silenced_coupling
from vessel.simulation.edits import require_well_formed
from vessel.simulation.plain_currents import plain_currents
from vessel.synapses.share import gather_all
from vessel.validation.arguments import numbers_of, require
from vessel.values.ids import Ids, NeuronIds, labels_of, require_aligned, require_same_order

DTYPES = {"currents": np.float32, "rewards": np.float32} | dict.fromkeys(
    ("spikes", "silenced", "ablated", "learning", "reset"), np.bool_
)
# These last for one step, and the others until they are set again.
MOMENTARY = ("spikes", "rewards")


@summarised
class Intervention(NamedTuple):
    """One entry in the log of what was done to a run.

    Attributes:
        step: The number of steps that had been taken when it took effect.
        kind: A field of `Controls`, such as `"currents"` or `"ablated"`, or `"reset"` for a new
            trial, or `"set"` for a changed parameter, variable or input.
        name: The population, synapse group or input. None for `"reset"` and `"learning"`.
        value: The new value of that entry of `Controls`, or for `"set"` an `Edit`.
    """

    step: int
    kind: str
    name: str | None
    value: Any


class Change(NamedTuple):
    """An intervention that has yet to be applied. It is plain data, for checkpoints."""

    kind: str
    name: str | None
    value: Any
    where: Bool[np.ndarray, " n"] | None = None
    """The entries that it sets, if not all."""
    adds: bool = False

    def applied_to(self, held: np.ndarray | None) -> np.ndarray:
        """The control's new value, from the one in force, if any."""
        if self.where is not None:
            return np.where(
                self.where, self.value, self.value.dtype.type() if held is None else held
            )
        return np.asarray(held + self.value) if self.adds and held is not None else self.value


def checked_change(network: Network, intervention: Intervention) -> Change:
    """The change that repeats an intervention, which is checked since it may come from a file."""
    _, kind, name, value = intervention
    if kind == "set":
        require_well_formed(network, str(name), value)
        return Change(kind, name, value)
    if kind not in DTYPES:
        raise unknown("kind of intervention", kind, DTYPES)
    if value.dtype != DTYPES[kind] or not np.isfinite(value).all():
        raise InputError(f"{kind} must be finite values of the type {np.dtype(DTYPES[kind])}")
    if kind in ("learning", "reset"):
        if name is not None or value.ndim:
            raise InputError(f"{kind} takes one value and no name")
    else:
        field: dict[str, Any] = {kind: {name: value}}
        check_controls(network, Controls(**field))
        if kind == "rewards":
            dopamine = network.group(str(name)).dopamine
            assert dopamine is not None
            dopamine.spread(value)
        elif not value.ndim:
            raise InputError(f"{kind} of {name!r} needs a value for each neuron")
    return Change(kind, name, value)


def current(name: str, ids: Ids, amplitude: Any, neurons: NeuronIds | None) -> Change:
    """Set the current into the population with these ids, or into some of its neurons."""
    size = len(ids)
    at = np.arange(size) if neurons is None else ids.index(neurons)
    if (plain := plain_currents(amplitude, len(at))) is not None:
        given = np.frombuffer(plain, np.float32)
    else:
        what = f"the current into {name!r}"
        require_same_order(labels_of(amplitude), ids.values[at], what, "the neurons' ids")
        require_aligned(neurons=neurons, amplitude=amplitude)
        given = numbers_of(amplitude, what, len(at)) + np.float32(0)  # which turns -0.0 into 0.0
    values, where = np.zeros(size, np.float32), np.zeros(size, bool)
    values[at], where[at] = given, True
    if np.count_nonzero(where) < len(at) and (values[at] != given).any():
        warn(
            f"neurons lists an id of {name!r} twice with different currents, and the last one "
            "holds; add them up and list the id once"
        )
    return Change("currents", name, values, where)


def _switch(kind: str, name: str, chosen: Bool[np.ndarray, " n"], on: bool) -> Change:
    return Change(kind, name, np.broadcast_to(on, chosen.shape), chosen)


def _chosen(network: Network, name: str, neurons: NeuronIds | None) -> Bool[np.ndarray, " neurons"]:
    population = network.population(name)
    chosen = np.full(population.size, neurons is None)
    if neurons is not None:
        with located(f"population {name!r}"):
            chosen[population.ids.index(neurons)] = True
    return chosen


def neuron_flags(
    network: Network, kind: str, name: str, neurons: NeuronIds | None, on: bool
) -> Change:
    """Turn `"spikes"` or `"silenced"` on or off for some neurons, or for all."""
    chosen = _chosen(network, name, neurons)
    if kind == "silenced" and on:
        warn_of_silenced_coupling(network, name)
    return _switch(kind, name, chosen, on)


def synapses_between(
    network: Network, name: str, pre: NeuronIds | None, post: NeuronIds | None
) -> Bool[np.ndarray, " weights"]:
    """A group's synapses from any of `pre` to any of `post`, of which there must be some."""
    group = network.group(name)
    sources = None if pre is None else _chosen(network, group.pre, pre)
    targets = None if post is None else _chosen(network, group.post, post)
    with located(f"synapse group {name!r}"):
        chosen = group.between(sources, targets)
    if not gather_all(network.share, chosen.any()).any():
        raise InputError(f"{name!r} has no synapse between those neurons; check pre and post")
    return chosen


def ablation(
    network: Network, name: str, pre: NeuronIds | None, post: NeuronIds | None, on: bool
) -> Change:
    """Ablate or restore a group's synapses from any of `pre` to any of `post`."""
    chosen = synapses_between(network, name, pre, post)
    with located(f"synapse group {name!r}"):
        network.group(name).check_ablation(chosen)
    return _switch("ablated", name, chosen, on)


def rewards(network: Network, reward: Any, group: str | None) -> list[Change]:
    """Add to the next step's reward of a group, or of every group that has dopamine."""
    if group is not None:
        network.group(group)
    modulated = [key for key, each in network.synapses.items() if each.dopamine]
    if group is None and not modulated:
        raise InputError(
            "no synapse group has a rule with dopamine, so none takes a reward; use a rule such "
            "as RewardSTDP"
        )
    require_plain(reward, "the reward")
    if (labels := labels_of(reward)) is not None:
        require_same_order(labels, np.arange(len(labels)), "the reward", "the clusters' numbers")
    try:
        with np.errstate(over="ignore"):
            values = np.array(reward, np.float32)
    except (TypeError, ValueError):
        raise InputError(
            f"a reward must be a number or a list of numbers, not {reward!r}"
        ) from None
    if not np.isfinite(values).all():
        require(np.isfinite(values), "the reward", values, "finite")
    changes = []
    for name in modulated if group is None else [group]:
        if values.ndim or name not in modulated:
            checked_change(network, Intervention(0, "rewards", name, values))
        changes.append(Change("rewards", name, values, adds=True))
    return changes
