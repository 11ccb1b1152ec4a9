"""A plastic group's records and kernels on the host."""

from typing import Any

import jax
import numpy as np

from vessel.arrays.sorting import offsets_of, stable_order
from vessel.dynamics import synapse
from vessel.dynamics.neuron import RandomKey, coefficients_of
from vessel.dynamics.synapse import Context, Reads
from vessel.errors import InputError, LoweringError
from vessel.exact.random import stream_words
from vessel.exact.sums import Scale
from vessel.exact.table import Table
from vessel.exact.vectors import LANES
from vessel.host.compiler import plastic_events
from vessel.host.compiler.neuron_kernel import neuron_kernel
from vessel.host.compiler.operands import CLOCK, LISTED_STEP, Buffer, aligned, buffers, read, write
from vessel.host.compiler.synapse_kernel import TargetWords, synapse_kernel
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import (
    DEFERRED_BYTES,
    DOPAMINE,
    EVENTS,
    HISTORY,
    JOB,
    NORMALISE,
    ON_BOTH,
    ON_POST,
    ON_PRE,
    ON_STEP,
    ON_UPDATE,
    PARTITION,
    PLASTIC,
    WEIGHT_SIZE,
)
from vessel.host.layout.coupling import job_fields
from vessel.host.layout.population import HostPopulation
from vessel.host.layout.static_synapses import partition_fields
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling
from vessel.network.state import PlasticState
from vessel.synapses.base import Group

# Synapses, below which it isn't worth compiling again when an edit makes equal parameters differ.
_LEAST_MERGED = 1 << 20
_LEAST_DEFERRED, _LEAST_DEFERRED_ROW, _LEAST_HISTORY = 1 << 21, 64, 16


def _merge_equal(rule: Any) -> Any:
    """Give equal parameters one buffer, so that LLVM computes what follows from them once.

    With `tau_plus == tau_minus`, that saves one of the two exponentials of STDP.
    """
    first: dict[tuple, Buffer] = {}

    def merged(leaf: Buffer) -> Buffer:
        return (
            leaf if leaf.array.ndim else first.setdefault((leaf.dtype, leaf.array.tobytes()), leaf)
        )

    return jax.tree.map(merged, rule)


def _may_defer(group: Group, tiling: Tiling) -> bool:
    """Whether `on_post` gives the same later, and long rows in a large table make that faster."""
    return (
        "on_post" in group.events
        and not ("on_step" in group.events or group.reads or group.dopamine or group.normalisation)
        and len(group) >= _LEAST_DEFERRED
        and len(group) >= _LEAST_DEFERRED_ROW * len(group.rows.offsets) * tiling.columns
    )


def _reads(
    name: str, group: Group, pre: HostPopulation, post: HostPopulation, seed: tuple
) -> Reads:
    reads = Reads()
    if "pre" in group.reads:
        tables = jax.tree.map(Table, pre.at_step_start)
        reads = reads._replace(pre=tables, source=Buffer(group.rows.sources()))
    if "post" in group.reads:
        reads = reads._replace(post=jax.tree.map(Table, post.state))
    if "random" in group.reads:
        position, stream = (
            np.arange(len(group), dtype=np.uint32),
            stream_words(f"synapses.{name}.rule"),
        )
        reads = reads._replace(
            key=RandomKey(seed, CLOCK), stream=buffers(tuple(stream)), position=Buffer(position)
        )
    return reads


def _dopamine(*arguments: Any) -> Any:
    return synapse.step_dopamine(*arguments), None


class HostPlastic:
    """A table with a row for each synapse, and the indices that find a spike's rows in it."""

    def __init__(
        self,
        name: str,
        group: Group,
        ends: tuple[HostPopulation, HostPopulation],
        seed: tuple,
        state: PlasticState,
        scale: Scale,
        tiling: Tiling,
        dt: float,
        learning: Buffer,
    ) -> None:
        self.update(group, scale, dt)
        leaves, structure = jax.tree.flatten(state.records)
        if any(leaf.dtype.itemsize != 4 for leaf in leaves):
            raise LoweringError("a rule's state must be 32-bit numbers; use an int32 for a Boolean")
        if len(leaves) > LANES:
            raise LoweringError(f"a rule's state may have at most {LANES - 2} variables")
        width = 2 ** (len(leaves) - 1).bit_length()
        self._table = aligned(len(group) * width, np.int32).reshape(-1, width)
        columns = (self._table[:, at].view(leaf.dtype) for at, leaf in enumerate(leaves))
        self._records = jax.tree.unflatten(structure, map(Buffer, columns))
        self._dopamine = buffers(state.dopamine)
        self._reward = buffers(np.zeros(group.n_post, np.float32))
        self._post = ends[1].state
        self.sums = buffers(np.zeros(group.n_post, np.float32))
        """The sum of the synapses' continuous output onto each target."""
        self._sizes = buffers(np.zeros(group.n_post, np.float32))
        self.held = PlasticState(self._records, self._dopamine)
        job = partition_fields(group.rows, tiling)
        self._context = Context(
            CLOCK[0],
            buffers(np.float32(dt)),
            learning,
            None,
            Buffer(job["target"]),
            buffers(np.int32(group.n_post)),
            None if state.dopamine is None else Table(self._dopamine.integral),
            _reads(name, group, *ends, seed),
        )
        n_rows = len(group.rows.offsets) - 1
        offsets = np.empty(n_rows * tiling.columns + 1, np.int32)
        counted = StructArray(PARTITION, [job | {"table": offsets}])
        driver_function("partition", "count_synapses").call(counted.address, 0, 0, 0)
        if counted.array["is_unsorted"].any():
            raise InputError("the wiring is damaged: a row's synapses are not in order of target")
        self._fields = {
            key: job[key] for key in ("delays", "n_delays", "columns", "target", "n_post")
        }
        self._fields |= {"offsets": offsets, "n_rows": n_rows, "words": scale.words}
        self._fields["update_steps"] = group.update_steps
        self._fields["normalise_steps"] = (
            group.normalisation.steps(dt) if group.normalisation else 0
        )
        if {"on_post", "output"} & set(group.events) or group.normalisation:
            post = job["target"] % np.int32(group.n_post)
            order = stable_order(post)
            self._fields["by_post"] = (
                np.arange(len(post), dtype=np.int32) if order is None else order
            )
            self._fields["post_offsets"] = offsets_of(post, group.n_post)
        self._tiling, self._history = tiling, None
        self._linked: StructArray | None = None
        self.is_recorded = False
        """If so, the records must be up to date after every step."""
        if _may_defer(group, tiling):
            n_targets = (int(job["target"].max(initial=0)) // group.n_post + 1) * group.n_post
            # A full history costs a visit to each of its target's synapses, at a random place.
            size = int(np.clip(len(group) // n_targets // 4, _LEAST_HISTORY, HISTORY))
            self._history = np.empty((n_targets, size), np.uint32)
            self._latest = aligned(4 * n_targets, np.uint32).reshape(-1, 4)
            self._fields |= {"n_targets": n_targets, "history_size": size, "latest": self._latest}
            self._fields["scratch"] = aligned(DEFERRED_BYTES * tiling.columns, np.uint8)
            self._fields["stamps"] = self._records.last_update.array
            self._fields["record_bytes"] = self._table.strides[0]

    def update(self, group: Group, scale: Scale, dt: float) -> None:
        """Take over the rule's parameters and the scale. `fields` must be asked for again."""
        self._group, self._scale = group, buffers(scale)
        self._rule = buffers(group.plasticity, pad=False)
        if len(group) >= _LEAST_MERGED:
            self._rule = _merge_equal(self._rule)
        if group.dopamine:
            self._coefficients = buffers(coefficients_of(group.dopamine, np.float32(dt)))

    def fields(self, **place: Any) -> dict[str, Any]:
        """The group's struct for the driver, with kernels for the present controls.

        `place` has the fields that lead to other structs: `wheel`, `tiles` and `part`.
        """
        group = self._group
        events: dict[int, tuple] = {
            ON_PRE: (plastic_events.on_pre, self._scale),
            ON_UPDATE: (plastic_events.on_update,),
        }
        if "on_post" in group.events:
            events[ON_POST] = (plastic_events.on_post,)
        if "on_step" in group.events:
            events[ON_STEP] = (plastic_events.on_step,)
        if group.normalisation:
            events |= {
                WEIGHT_SIZE: (plastic_events.weight_size,),
                NORMALISE: (plastic_events.on_normalise, Table(self._sizes)),
            }
        defers = self._history is not None and not self.is_recorded
        self.kernels = {}
        for event, (function, *further) in events.items():
            now = LISTED_STEP if defers and event == ON_POST else self._context.now
            given: tuple = (self._rule, self._records, self._context._replace(now=now), *further)
            self.kernels[event] = synapse_kernel(function, given, self._records, self._table)
        if defers:
            latest = TargetWords(tuple(map(Buffer, self._latest.T)), self._fields["target"])
            given = (self._rule, self._records, self._context, self._scale, latest.columns)
            self.kernels[ON_BOTH] = synapse_kernel(
                plastic_events.on_both, given, self._records, self._table, latest
            )
        if group.dopamine:
            interval, post = (
                buffers(np.uint32(group.update_steps)),
                group.dopamine.variable and self._post,
            )
            given = (self._rule.neuromodulator(), self._coefficients, self._dopamine, self._reward)
            arguments = (*given, CLOCK, interval, post)
            self.kernels[DOPAMINE] = neuron_kernel(
                _dopamine, arguments, self._dopamine, group.n_post
            )
        jobs = StructArray(
            JOB, [job_fields(self.kernels[at]) if at in self.kernels else {} for at in EVENTS]
        )
        jobs.set(WEIGHT_SIZE, sums=self._sizes.array)
        jobs.set(ON_STEP, sums=self.sums.array if "output" in group.events else 0)
        fields = self._fields | place | {"jobs": jobs, "history": self._history if defers else 0}
        if defers:
            self._linked = StructArray(PLASTIC, [fields])
            fields["catch_up"] = driver_function("deferred", "catch_up").address
            fields["address"] = self._linked.address
            self._linked.set(0, **fields)
        return fields

    def apply_deferred(self, run: StructArray) -> bool:
        """Bring the records up to date with their targets' spikes. Returns whether any waited."""
        if self._history is None or not self._latest[:, 0].any():
            return False
        assert self._linked is not None
        apply = driver_function("plasticity", "apply_deferred").call
        for column in range(self._tiling.columns):
            apply(run.address, self._tiling.first_tile + column, self._linked.address, 0)
        return True

    def load(self, state: PlasticState) -> None:
        """Take over a state."""
        write(self.held, state)
        if self._history is not None:
            self._latest[:] = 0

    def state(self) -> PlasticState:
        """A copy of the state."""
        return PlasticState(
            read(self._records, len(self._group)), read(self._dopamine, self._group.n_post)
        )

    def reward(self, reward: np.ndarray) -> None:
        """Set the reward of every step from now on."""
        dopamine = self._group.dopamine
        assert dopamine is not None
        # Equinox takes 60 µs to bind a method.
        self._reward.array[: self._group.n_post] = type(dopamine).spread(dopamine, reward)

    def ablate(self, ablated: np.ndarray) -> None:
        """Set which synapses are ablated. `fields` must be asked for again."""
        self._context = self._context._replace(ablated=Buffer(ablated.copy()))
