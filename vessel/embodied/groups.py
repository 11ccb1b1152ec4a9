"""Which of a population's neurons serve which sense or action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError, located
from vessel.network.network import Network
from vessel.values.ids import as_ids

Groups = tuple[tuple[int | str, ...], ...] | None


def as_groups(neurons: Any) -> Groups:
    """Lists of ids in a form that JAX can carry as metadata."""
    if neurons is None:
        return None
    if isinstance(neurons, str) or not isinstance(neurons, Sequence | np.ndarray):
        raise InputError(f"neurons must be a list with the ids of each group, not {neurons!r}")
    with located("neurons"):
        try:
            return tuple(tuple(as_ids(group).tolist()) for group in neurons)
        except InputError:
            raise
        except ValueError:
            raise InputError("each group must be a flat list of ids") from None


def members(
    brain: Network, population: str, neurons: Groups, count: int, served: str
) -> list[Int32[np.ndarray, " members"]]:
    """The positions of the neurons in each of `count` groups: as listed, or in equal shares."""
    cells = brain.population(population)
    if neurons is None:
        if cells.size % count:
            raise InputError(
                f"the {cells.size} neurons of {population!r} cannot be shared equally among "
                f"{count} {served}; change its size, or list the neurons of each"
            )
        return list(np.arange(cells.size, dtype=np.int32).reshape(count, -1))
    if len(neurons) != count:
        raise InputError(f"neurons has {len(neurons)} groups, but there are {count} {served}")
    if not all(neurons):
        raise InputError(f"group {neurons.index(())} of neurons is empty")
    with located(f"population {population!r}"):
        groups = [cells.ids.index(group) for group in neurons]
    uses = np.bincount(np.concatenate(groups))
    if uses.max() > 1:
        raise InputError(f"the neuron {cells.ids.values[uses.argmax()].item()!r} is listed twice")
    return groups
