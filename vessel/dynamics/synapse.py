"""What happens to one plastic synapse at a spike, in a step, and at a periodic update."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from vessel.dynamics.neuron import RandomKey, Word
from vessel.dynamics.next_state import next_state
from vessel.exact.random import stream_words
from vessel.exact.table import Table, is_table
from vessel.neurons.base import Real
from vessel.plasticity.base import PlasticityRule, Surroundings
from vessel.plasticity.dopamine import Dopamine, DopamineState


class Record(NamedTuple):
    """A synapse as of the step `last_update`, and a weight change that awaits the next update."""

    synapse: Any
    last_update: Any
    pending_change: Any = None


class Reads(NamedTuple):
    """Where a rule finds what it asks for: the neurons' states as tables, and a random stream."""

    pre: Any = None
    source: Any = None
    post: Any = None
    key: RandomKey | None = None
    stream: Any = None
    position: Any = None


class Context(NamedTuple):
    """What a synapse's update reads beside its own record. `now` is the low word of the step."""

    now: Any
    dt: Any
    learning: Any
    ablated: Any
    target: Any
    n_post: Any
    dopamine_integral: Table | None
    reads: Reads = Reads()


def _target_neuron(context: Context) -> Int32[Array, ""]:
    # This is target % n_post, but processors have no vector instruction for a remainder.
    target, size = context.target, context.n_post
    port = jnp.rint(target.astype(jnp.float32) * (1.0 / size.astype(jnp.float32)))
    neuron = target - port.astype(jnp.int32) * size
    return jnp.where(neuron < 0, neuron + size, neuron)


def _dopamine_integral(context: Context) -> Real:
    assert context.dopamine_integral is not None
    return context.dopamine_integral.at(_target_neuron(context))


def _apply(rule: PlasticityRule, event: str, context: Context, synapse: Any, *dt: Real) -> Any:
    """What one of the rule's methods returns, given the neurons' states and the random numbers."""
    reads, random = context.reads, None

    def at(tables: Any, neuron: Any) -> Any:
        return jax.tree.map(lambda table: table.at(neuron), tables, is_leaf=is_table)

    if reads.key is not None:
        random = reads.key.random(
            (reads.stream[0] ^ stream_words(event)[0], reads.stream[1]), reads.position
        )
    post = reads.post and at(reads.post, _target_neuron(context))
    result = rule.apply_event(
        event, Surroundings(at(reads.pre, reads.source), post, random), synapse, *dt
    )
    if event == "output":
        return result
    return next_state(getattr(rule, event, rule.on_pre), synapse, result)


def elapsed(rule: PlasticityRule, record: Record, context: Context) -> Any:
    """The synapse as it is now, if no spike has reached it since its record was written."""
    ms = (context.now - record.last_update).astype(jnp.int32).astype(jnp.float32) * context.dt
    synapse = next_state(rule.elapse, record.synapse, rule.elapse(record.synapse, ms))
    if dopamine := rule.neuromodulator():
        decay = jnp.exp(ms * (-1.0 / jnp.asarray(dopamine.tau_eligibility)))
        synapse = synapse._replace(eligibility=synapse.eligibility * decay)
    return synapse._replace(weight=_allowed(rule, record.synapse.weight, synapse.weight, context))


def _allowed(rule: PlasticityRule, old: Real, new: Real, context: Context) -> Real:
    """The weight that a synapse is left with when its rule asks for `new`."""
    if new is old or not (bounds := rule.weight_bounds()):
        return old
    free = context.learning if context.ablated is None else context.learning & ~context.ablated
    return jnp.where(free, jnp.clip(new, *bounds), old)


def _record(rule: PlasticityRule, old: Record, new: Any, pending: Any, context: Context) -> Record:
    weight = _allowed(rule, old.synapse.weight, new.weight, context)
    return Record(new._replace(weight=weight), context.now, pending)


def _after_event(
    rule: PlasticityRule, record: Record, context: Context, event: str, *dt: Real
) -> tuple[Any, Record]:
    before = elapsed(rule, record, context)
    after, pending = _apply(rule, event, context, before, *dt), record.pending_change
    if rule.neuromodulator():
        # The update multiplies all eligibility by the whole interval's dopamine, but this part
        # of it did not exist for the dopamine so far.
        pending -= (after.eligibility - before.eligibility) * _dopamine_integral(context)
    return before, _record(rule, record, after, pending, context)


def on_pre(rule: PlasticityRule, record: Record, context: Context) -> tuple[Record, Real]:
    """The record after a presynaptic spike, and the weight that the spike delivers."""
    before, updated = _after_event(rule, record, context, "on_pre")
    delivered = rule.delivered_weight(before)
    if context.ablated is not None:
        delivered = jnp.where(context.ablated, 0.0, delivered)
    return updated, delivered


def on_post(rule: PlasticityRule, record: Record, context: Context) -> Record:
    """The record after a spike of the target."""
    return _after_event(rule, record, context, "on_post")[1]


def on_step(rule: PlasticityRule, record: Record, context: Context) -> tuple[Record, Real | None]:
    """The record after one step, and any continuous output as of the start of that step."""
    before, updated = _after_event(rule, record, context, "on_step", context.dt)
    if "output" not in rule.rule_events():
        return updated, None
    output = jnp.asarray(_apply(rule, "output", context, before), jnp.float32)
    return updated, output if context.ablated is None else jnp.where(context.ablated, 0.0, output)


def weight_size(rule: PlasticityRule, record: Record, context: Context) -> Real:
    """What a synapse adds to the sum that normalisation divides by."""
    size = abs(elapsed(rule, record, context).weight)
    return size if context.ablated is None else jnp.where(context.ablated, 0.0, size)


def on_normalise(rule: PlasticityRule, record: Record, context: Context, sizes: Table) -> Record:
    """The record with its weight scaled, given the sum of the sizes onto each target."""
    synapse, size = elapsed(rule, record, context), sizes.at(_target_neuron(context))
    normalisation: Any = rule.weight_normalisation()
    scaled = synapse.weight * (normalisation.total / jnp.where(size > 0, size, 1.0))
    return _record(rule, record, synapse._replace(weight=scaled), record.pending_change, context)


def on_update(rule: PlasticityRule, record: Record, context: Context) -> Record:
    """The record brought up to date, with the integral of eligibility times dopamine added."""
    synapse = elapsed(rule, record, context)
    if not rule.neuromodulator():
        return _record(rule, record, synapse, None, context)
    change = synapse.eligibility * _dopamine_integral(context) + record.pending_change
    changed = synapse._replace(weight=synapse.weight + change)
    return _record(rule, record, changed, jnp.float32(0), context)


def update_phase(clock: tuple[Word, Word], interval: Word) -> Int32[Array, ""]:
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
    post: Any = None,
) -> DopamineState:
    """One step of the dopamine at one target neuron, whose state is `post`."""
    updated: Bool[Array, ""] = (update_phase(clock, interval) == 1) | (interval == 1)
    return dopamine.advance(coefficients, state, reward, updated, post)
