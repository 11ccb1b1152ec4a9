"""What happens to one plastic synapse at an arrival, at its target's spike, and in a sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32, UInt32

from vessel.dynamics.next_state import next_state
from vessel.exact.table import Table
from vessel.neurons.base import Real
from vessel.plasticity.base import LongTermRule, ModulatedRule, PlasticityRule, ShortTermRule
from vessel.plasticity.dopamine import Dopamine, DopamineState

Word = UInt32[Any, ""]


class Record(NamedTuple):
    """A synapse as of the step `touched`, and the weight that it has earned but not been paid."""

    synapse: Any
    touched: Any
    owed: Any = None


class Setting(NamedTuple):
    """What a synapse is told when it is touched. `now` is the low word of the step."""

    now: Any
    dt: Any
    learning: Any
    ablated: Any
    target: Any
    n_post: Any
    credit: Table | None


def _credit(setting: Setting) -> Real:
    assert setting.credit is not None
    # This is target % n_post, but processors have no vector instruction for a remainder.
    target, size = setting.target, setting.n_post
    port = jnp.rint(target.astype(jnp.float32) * (1.0 / size.astype(jnp.float32)))
    neuron = target - port.astype(jnp.int32) * size
    return setting.credit.at(jnp.where(neuron < 0, neuron + size, neuron))


def _elapsed(rule: PlasticityRule, record: Record, setting: Setting) -> Any:
    ms = (setting.now - record.touched).astype(jnp.int32).astype(jnp.float32) * setting.dt
    synapse = next_state(rule.elapse, record.synapse, rule.elapse(record.synapse, ms))
    if isinstance(rule, ModulatedRule):
        decay = jnp.exp(ms * (-1.0 / rule.dopamine.tau_eligibility))
        synapse = synapse._replace(eligibility=synapse.eligibility * decay)
    return synapse._replace(weight=_allowed(rule, record.synapse.weight, synapse.weight, setting))


def _allowed(rule: PlasticityRule, old: Real, new: Real, setting: Setting) -> Real:
    """The weight that a synapse is left with when its rule asks for `new`."""
    if new is old or not isinstance(rule, LongTermRule):
        return old
    free = setting.learning if setting.ablated is None else setting.learning & ~setting.ablated
    return jnp.where(free, jnp.clip(new, rule.w_min, rule.w_max), old)


def _stored(rule: PlasticityRule, old: Record, synapse: Any, owed: Any, setting: Setting) -> Record:
    weight = _allowed(rule, old.synapse.weight, synapse.weight, setting)
    return Record(synapse._replace(weight=weight), setting.now, owed)


def _after_spike(
    rule: PlasticityRule, record: Record, setting: Setting, event: Callable[[Any], Any]
) -> tuple[Any, Record]:
    before = _elapsed(rule, record, setting)
    after, owed = next_state(event, before, event(before)), record.owed
    if isinstance(rule, ModulatedRule):
        # The sweep pays all eligibility for the whole interval, and this part is younger.
        owed -= (after.eligibility - before.eligibility) * _credit(setting)
    return before, _stored(rule, record, after, owed, setting)


def on_arrival(rule: PlasticityRule, record: Record, setting: Setting) -> tuple[Record, Real]:
    """The record after a presynaptic spike, and the weight that the spike delivers."""
    before, updated = _after_spike(rule, record, setting, rule.on_pre)
    delivered = before.weight
    if isinstance(rule, ShortTermRule):
        delivered *= jnp.clip(rule.efficacy(before), 0.0, 1.0)
    if setting.ablated is not None:
        delivered = jnp.where(setting.ablated, 0.0, delivered)
    return updated, delivered


def on_firing(rule: LongTermRule, record: Record, setting: Setting) -> Record:
    """The record after a spike of the target."""
    return _after_spike(rule, record, setting, rule.on_post)[1]


def on_sweep(rule: PlasticityRule, record: Record, setting: Setting) -> Record:
    """The record brought up to date, with what dopamine has earned it added to its weight."""
    synapse = _elapsed(rule, record, setting)
    if not isinstance(rule, ModulatedRule):
        return _stored(rule, record, synapse, None, setting)
    earned = synapse.eligibility * _credit(setting) + record.owed
    paid = synapse._replace(weight=synapse.weight + earned)
    return _stored(rule, record, paid, jnp.float32(0), setting)


def sweep_phase(clock: tuple[Word, Word], interval: Word) -> Int32[Array, ""]:
    """The step modulo an interval, which is a power of two or at most 2**16."""
    low, high = (jax.lax.rem(word, interval) for word in clock)
    word_size = jax.lax.rem(jnp.uint32(0) - interval, interval)
    return jax.lax.rem(high * word_size + low, interval).astype(jnp.int32)


def step_dopamine(
    dopamine: Dopamine,
    coefficients: Any,
    state: DopamineState,
    reward: Real,
    clock: tuple[Word, Word],
    interval: Word,
) -> DopamineState:
    """One step of the dopamine at one target neuron."""
    paid: Bool[Array, ""] = (sweep_phase(clock, interval) == 1) | (interval == 1)
    return dopamine.advance(coefficients, state, reward, paid)
