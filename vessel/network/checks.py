"""Whether the built parts of a network can run. The kernels check no bounds, so this does."""

from typing import Any

import jax
import numpy as np

from vessel.errors import InputError
from vessel.inputs.base import Stimulus
from vessel.neurons.population import Population
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.worst_case import Group
from vessel.values.parameters import check, map_parameters


def _require_shapes(tree: Any, size: int) -> None:
    def visit(name: str, values: Any) -> None:
        if np.shape(values) not in ((), (size,)):
            raise InputError(
                f"{name} needs one value or {size}, but has the shape {np.shape(values)}"
            )

    map_parameters(visit, tree)


def check_population(population: Population, dt: float) -> None:
    """Refuse parameters that don't fit the population or its model."""
    model = jax.tree.map(np.asarray, population.model)
    _require_shapes(model, population.size)
    check(model, dt)


def check_group(group: Group, pre: Population, post: Population, depth: int, dt: float) -> None:
    """Refuse wiring that leads outside `pre`, `post` or `depth` steps, and unusable weights."""
    group, reach = jax.tree.map(np.asarray, group), len(post.model.ports) * post.size
    if group.n_post != post.size:
        raise InputError(f"was built for {group.n_post} targets, and there are {post.size}")
    if isinstance(group, HyperedgeGroup):
        if group.weight.ndim != 1:
            raise InputError("weight needs one value for each hyperedge")
        group.rows.check(pre.size, len(group.weight), depth)
        group.fan_out.check(len(group.weight), reach, 1)
    else:
        _require_shapes({"weight": group.weight, "plasticity": group.plasticity}, len(group))
        group.rows.check(pre.size, reach, depth)
        if group.plasticity is not None:
            group.rows.check_order(post.size)
    group.check(dt)


def check_stimulus(stimulus: Stimulus, target: Population, dt: float) -> None:
    """Refuse parameters that don't fit the input or its target."""
    stimulus = jax.tree.map(np.asarray, stimulus)
    _require_shapes(stimulus, target.size)
    check(stimulus.signal, dt)
