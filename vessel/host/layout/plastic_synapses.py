"""A plastic group's records and kernels on the host."""

from typing import Any

import jax
import numpy as np

from vessel.dynamics import synapse
from vessel.dynamics.neuron import coefficients_of
from vessel.dynamics.synapse import Context
from vessel.errors import InputError, LoweringError
from vessel.exact.sums import Scale
from vessel.exact.table import Table
from vessel.host.compiler.neuron_kernel import neuron_kernel
from vessel.host.compiler.operands import CLOCK, Buffer, aligned, buffers, read, write
from vessel.host.compiler.synapse_kernel import synapse_kernel
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import LANES, PARTITION
from vessel.host.layout.static_synapses import partition_fields
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling
from vessel.network.state import PlasticState
from vessel.synapses.base import Group
from vessel.synapses.rows import offsets_of, stable_order


def _arrival(rule: Any, record: Any, context: Context, scale: Scale) -> Any:
    record, weight = synapse.on_pre(rule, record, context)
    return record, scale.digits(weight)


def _firing(rule: Any, record: Any, context: Context) -> Any:
    return synapse.on_post(rule, record, context), ()


def _update(rule: Any, record: Any, context: Context) -> Any:
    return synapse.on_update(rule, record, context), ()


def _dopamine(*arguments: Any) -> Any:
    return synapse.step_dopamine(*arguments), None


class HostPlastic:
    """A table with a row for each synapse, and the indices that find a spike's rows in it."""

    def __init__(
        self,
        group: Group,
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
        if group.learns:
            post = job["target"] % np.int32(group.n_post)
            order = stable_order(post)
            self._fields["by_post"] = (
                np.arange(len(post), dtype=np.int32) if order is None else order
            )
            self._fields["post_offsets"] = offsets_of(post, group.n_post)

    def update(self, group: Group, scale: Scale, dt: float) -> None:
        """Take over the rule's parameters and the scale. `fields` must be asked for again."""
        self._group, self._scale = group, buffers(scale)
        self._rule = buffers(group.plasticity, pad=False)
        if group.dopamine:
            self._coefficients = buffers(coefficients_of(group.dopamine, np.float32(dt)))

    def fields(self) -> dict[str, Any]:
        """The group's record for the driver, with kernels for the present controls."""
        common, where = (self._rule, self._records, self._context), (self._records, self._table)
        self._kernels = {
            "arrival": synapse_kernel(_arrival, (*common, self._scale), *where),
            "update": synapse_kernel(_update, common, *where),
        }
        if "by_post" in self._fields:
            self._kernels["firing"] = synapse_kernel(_firing, common, *where)
        if self._group.dopamine:
            interval = buffers(np.uint32(self._group.update_steps))
            arguments = (
                self._rule.neuromodulator(),
                self._coefficients,
                self._dopamine,
                self._reward,
                CLOCK,
                interval,
            )
            self._kernels["dopamine"] = neuron_kernel(
                _dopamine, arguments, self._dopamine, self._group.n_post
            )
        fields = dict(self._fields)
        for name, kernel in self._kernels.items():
            fields |= {name: kernel.entry, f"{name}_operands": kernel.operands}
        return fields

    def load(self, state: PlasticState) -> None:
        """Take over a state."""
        write(self.held, state)

    def state(self) -> PlasticState:
        """A copy of the state."""
        return PlasticState(
            read(self._records, len(self._group)), read(self._dopamine, self._group.n_post)
        )

    def reward(self, reward: np.ndarray) -> None:
        """Set the reward of every step from now on."""
        assert self._group.dopamine is not None
        self._reward.array[: self._group.n_post] = self._group.dopamine.spread(reward)

    def ablate(self, ablated: np.ndarray) -> None:
        """Set which synapses are ablated. `fields` must be asked for again."""
        self._context = self._context._replace(ablated=Buffer(ablated.copy()))
