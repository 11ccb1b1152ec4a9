"""An array of weights with a reference to the synapses that it belongs to."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32

from vessel.arrays.labelled import LabelledArray
from vessel.errors import InputError
from vessel.synapses.rows import Rows
from vessel.values.ids import Ids

Positions = Int32[np.ndarray, " synapses"]


class Wiring(NamedTuple):
    """A built group's rows, with the ids of its sources and of its targets."""

    rows: Rows
    pre: Ids
    post: Ids

    def pairs(self) -> tuple[Positions, Positions]:
        """The positions of each synapse's source and target."""
        return self.rows.sources(), np.asarray(self.rows.target) % np.int32(len(self.post))


class Weights(LabelledArray[Wiring]):
    """An array in the order of the synapses of its `wiring`."""

    @property
    def wiring(self) -> Wiring | None:
        """The synapses, unless an operation has lost track of them."""
        return self.labels


def _keys(pre: Positions, post: Positions) -> np.ndarray:
    return pre.astype(np.int64) << 32 | post


def lists_pairs(weights: Weights, pairs: tuple[Positions, Positions]) -> bool:
    """Whether the weights are those of just these pairs of positions, in this order."""
    assert weights.wiring is not None
    return all(map(np.array_equal, weights.wiring.pairs(), pairs))


def in_order_of(values: Any, wiring: Wiring) -> Any:
    """`Weights` with a wiring, in the order of another wiring of the same pairs of ids.

    Other values are returned as they are.
    """
    own = getattr(values, "wiring", None)
    if own is None:
        return values
    same_ids = all(a is b or a == b for a, b in zip(own[1:], wiring[1:], strict=True))
    if same_ids and own.rows.target is wiring.rows.target:
        return np.asarray(values)
    pre, post = own.pairs()
    if not same_ids:
        pre, post = wiring.pre.find(own.pre)[pre], wiring.post.find(own.post)[post]
    given, wanted = _keys(pre, post), _keys(*wiring.pairs())
    if np.array_equal(given, wanted):
        return np.asarray(values)
    # Synapses of one pair keep their order, which is that of their delays.
    from_order, to_order = np.argsort(given, kind="stable"), np.argsort(wanted, kind="stable")
    if not np.array_equal(given[from_order], wanted[to_order]):
        raise InputError(
            "the weights are those of other synapses; build both groups with the same name, "
            "connection rule and seed, or pass numpy.asarray(weights) to place them by position"
        )
    ordered = np.empty(len(wanted), values.dtype)
    ordered[to_order] = np.asarray(values)[from_order]
    return ordered
