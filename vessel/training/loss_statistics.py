"""Statistics from inside a user's loss, for the warnings of `fit`: firing and class scores."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Float, Float32

from vessel.errors import warn
from vessel.network.network import Network

LossStatistics = dict[str, Float32[Array, ""]]
"""Under `populations.NAME`, its spikes as a share of the most that its refractory period allows.
Under `EQUAL_SCORES`, the share of the cross-entropies in which all classes had one score."""
EQUAL_SCORES = "scores"


@dataclass
class _Notes:
    """What has been noted in one trace of a loss."""

    trace: Any = field(default_factory=get_opaque_trace_state)
    statistics: list[LossStatistics] = field(default_factory=list)
    steps: set[int] = field(default_factory=set)
    """The lengths of the trials."""
    sizes: set[int] = field(default_factory=set)
    """The sizes of their populations."""


_collecting: ContextVar[_Notes | None] = ContextVar("statistics", default=None)


def _is_meant_to_fire(network: Network, name: str) -> bool:
    model = network.populations[name].model
    outgoing = [group.carries_spikes for group in network.synapses.values() if group.pre == name]
    if getattr(model, "never_fires", False):
        return False
    return any(outgoing) if outgoing else bool(model.ports)


def _saturation(
    network: Network, name: str, counts: Float32[Array, " neurons"], steps: int
) -> Array:
    model, counts = network.populations[name].model, jax.lax.stop_gradient(counts)
    if not model.ports:
        # A source may fire in every step, as it does for graded input.
        return jnp.where((counts != 0).any(), 0.5, 0.0)
    refractory = jnp.rint(jax.lax.stop_gradient(getattr(model, "refractory", 0.0)) / network.dt)
    return jnp.mean(counts / jnp.ceil(steps / (refractory + 1)))


def _notes() -> _Notes | None:
    collecting = _collecting.get()
    # A value cannot leave a `jit`, `vmap` or `scan` that the loss has put around it.
    return collecting if collecting and collecting.trace == get_opaque_trace_state() else None


def note_counts(
    network: Network, counts: Mapping[str, Float32[Array, " neurons"]], steps: int
) -> None:
    """Pass a trial's spike counts to `collected_statistics`, if that is in use."""
    if (notes := _notes()) is not None:
        firing = (name for name in counts if _is_meant_to_fire(network, name))
        shares = {f"populations.{n}": _saturation(network, n, counts[n], steps) for n in firing}
        notes.statistics.append(shares)
        notes.steps.add(steps)
        notes.sizes.update(each.size for each in network.populations.values())


def note_scores(scores: Float[Array, " classes"]) -> None:
    """Pass to `collected_statistics`, if that is in use, whether all classes have one score."""
    if (notes := _notes()) is not None:
        notes.statistics.append({EQUAL_SCORES: jnp.all(scores == scores[0]).astype(jnp.float32)})
        if len(scores) in notes.steps - notes.sizes:
            warn(
                f"cross_entropy got {len(scores)} scores, which is the number of steps and not the "
                "size of a population; if they are meant to be a mean over time, use axis=0"
            )


@contextmanager
def collected_statistics() -> Iterator[LossStatistics]:
    """Yields a dictionary, which afterwards holds the means of what was noted inside."""
    notes = _Notes()
    means: LossStatistics = {}
    token = _collecting.set(notes)
    try:
        yield means
    finally:
        _collecting.reset(token)
    for name in dict.fromkeys(name for note in notes.statistics for name in note):
        means[name] = jnp.stack([note[name] for note in notes.statistics if name in note]).mean()
