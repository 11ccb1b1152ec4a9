"""Whether 32 bits are enough: the words of the integer sums, and changes too small to store."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from vessel.arrays.blocks import over_blocks
from vessel.dynamics.next_state import next_state
from vessel.dynamics.user_code import for_probing
from vessel.errors import warn
from vessel.exact.evaluate import exactly
from vessel.exact.sums import MAX_WORDS, words_needed
from vessel.neurons.base import IntegerInput, Real
from vessel.plasticity.base import PlasticityRule, Surroundings
from vessel.synapses.base import Group, largest_size
from vessel.synapses.share import Share, gather_all
from vessel.synapses.worst_case import worst_case
from vessel.values.parameters import map_parameters

if TYPE_CHECKING:
    from vessel.network.network import Network

# A change of fewer units in the last place than this is more than 1% off.
_LEAST_UNITS = 50


@exactly
def _after_pairs(rule: PlasticityRule, weight: Real, ms: Real) -> list[Real]:
    """The change of weight or eligibility after each of a few alternating spikes."""
    changes, start = [], rule.init(weight)
    for events in (("on_pre", "on_post"), ("on_post", "on_pre")):
        synapse = start
        for event in events * 2:
            synapse = next_state(rule.elapse, start, rule.elapse(synapse, ms))
            after = rule.apply_event(event, Surroundings(), synapse)
            synapse = next_state(rule.on_pre, start, after)
            name = "eligibility" if rule.neuromodulator() else "weight"
            changes.append(jnp.abs(getattr(synapse, name) - getattr(start, name)))
    return changes


def pair_change(group: Group) -> float:
    """About what a pair of spikes adds to a weight of zero or to its eligibility, or else 0."""
    if group.reads or "on_step" in group.events:
        return 0.0
    first = for_probing(map_parameters(lambda _, values: np.ravel(values)[0], group.plasticity))
    if first is None:
        return 0.0
    changes = np.array(_after_pairs(first, np.float32(0), np.float32(0.1)))
    changes = changes[np.isfinite(changes) & (changes > 0)]
    return float(changes.max(initial=0))


def _mean_size(weights: np.ndarray, share: Share | None) -> float:
    # A sum of whole numbers, so that no library's order of adding decides a bit.
    sizes = abs(weights)
    unit = float(gather_all(share, sizes.max(initial=0)).max()) / 2**16
    units = np.ceil(sizes / unit).astype(np.int32).sum() if unit else 0
    total, count = gather_all(share, np.array([units, sizes.size])).reshape(-1, 2).sum(0).tolist()
    return unit * total / count if unit else 0


def _smallest_weight(group: Group, weights: np.ndarray, share: Share | None) -> float:
    """The least size of a weight that isn't zero.

    A learning weight counts as its bound or, where that is far off, as 16 times the mean weight.
    Where all start at zero, the change that a pair of spikes makes stands in for the mean.
    """
    if group.learns:
        typical = _mean_size(weights, share) or (len(group) and pair_change(group)) or 1 / 16
        weights = np.minimum(group.extreme_weights(np), 16 * typical)
    flat = np.ravel(weights)

    def least_of(part: slice) -> float:
        sizes = abs(flat[part])
        return float(sizes.min() or sizes.min(where=sizes > 0, initial=np.inf))

    return float(gather_all(share, min(over_blocks(least_of, len(flat)), default=np.inf)).min())


def words_for(
    network: "Network", name: str, least: int = 1, learned: Mapping[str, np.ndarray] | None = None
) -> int:
    """The words that a population's sums need, and at least `least`.

    `learned` has weights of some plastic groups, which count in place of those that they start at.
    """
    groups, share = jax.tree.map(np.asarray, network.incoming(name)), network.share
    if isinstance(network.populations[name].model, IntegerInput) or not groups:
        return least
    weights = {key: group.weight for key, group in groups.items()} | dict(learned or {})
    sizes = {key: _smallest_weight(group, weights[key], share) for key, group in groups.items()}
    smallest, bits = min(sizes.values()), network.word_bits(name)
    # The exact worst case takes a pass over the wiring, which this bound on it often spares.
    bound = sum(g.fan_in * float(largest_size(g.extreme_weights(np))) for g in groups.values())
    if share is None and words_needed(2 * bound, smallest, bits) <= least:
        return least
    most = float(np.asarray(worst_case(np, list(groups.values()), share)))
    for key, group in groups.items():
        if group.learns and words_needed(most, sizes[key] * 64, bits, MAX_WORDS + 1) > MAX_WORDS:
            warn(
                f"synapses.{key}: the weights are too far below the largest that {name!r} can get "
                "to be delivered accurately; lower w_max"
            )
    return max(words_needed(most, smallest, bits), least)


def warn_of_small_changes(group: Group, name: str, reward: float | None = None) -> bool:
    """Warn if a pair of spikes, with this reward, moves a weight by less than float32 resolves."""
    change, remedy = len(group) and pair_change(group), "use a larger learning rate"
    if dopamine := group.dopamine:
        if reward is None:
            return False
        gain = dopamine.punishment_gain if reward < 0 else dopamine.reward_gain
        change *= abs(reward) * float(np.asarray(gain))
        change *= min(dopamine.interval / float(np.asarray(dopamine.tau)), 1)
        remedy = "use a larger reward, learning rate or dopamine interval"
    size = np.float32(np.mean(abs(np.asarray(group.weight)), dtype=np.float64)) if change else 0
    if is_small := bool(0 < change < _LEAST_UNITS * np.spacing(size)):
        warn(
            f"synapses.{name}: an update changes a weight of {size:.3g} by about {change:.1g}, "
            f"much of which float32 rounds away; {remedy}"
        )
    return is_small
