"""The part of a network that one of several processes builds and holds."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.errors import SimulationError
from vessel.exact.random import Stream
from vessel.neurons.population import Population
from vessel.synapses.connections import Connection, Pairs
from vessel.synapses.group import SynapseGroup, Synapses
from vessel.synapses.rows import Rows
from vessel.validation.arguments import numbers_of
from vessel.values.parameters import map_parameters


def lost_peer(error: Exception) -> SimulationError:
    """The error for an exchange between processes that has failed."""
    cause = str(error).partition("\n")[0]
    return SimulationError(f"another process of the run has stopped or cannot be reached ({cause})")


def _exchanged(data: np.ndarray) -> np.ndarray:
    from jax.experimental.multihost_utils import process_allgather

    try:
        return np.asarray(process_allgather(data))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise lost_peer(error) from None


class Share(NamedTuple):
    """The shards from `start` up to `stop`, of the `count` that every population is cut into.

    A shard is a range of neurons with the synapses onto them, and is held by one device.
    """

    start: int
    stop: int
    count: int  # type: ignore[assignment]

    def span(self, size: int) -> int:
        """The neurons in each shard: whole words of them, and in all at least one to spare."""
        return 32 * (size // (32 * self.count) + 1)

    def neurons(self, size: int) -> range:
        """The positions of this share's neurons in a population."""
        return range(
            min(self.start * self.span(size), size), min(self.stop * self.span(size), size)
        )

    def gather(self, values: Any) -> list[np.ndarray]:
        """Every process's flat array, in order. All processes must ask at the same point."""
        values = np.ascontiguousarray(values).reshape(-1)
        if self.stop - self.start == self.count:
            return [values]
        lengths = _exchanged(np.array([values.nbytes], np.uint32)).reshape(-1).tolist()
        # Bytes, since JAX would narrow 64-bit numbers, and in few sizes, since each is compiled.
        padded = np.zeros(max(2 ** max(lengths).bit_length(), 4096), np.uint8)
        padded[: values.nbytes] = values.view(np.uint8)
        rows = _exchanged(padded)
        return [row[:n].view(values.dtype) for row, n in zip(rows, lengths, strict=True)]


def among(share: Share | None, values: Any) -> np.ndarray:
    """The values of all the processes that share a network, end to end."""
    return np.reshape(values, -1) if share is None else np.concatenate(share.gather(values))


@dataclasses.dataclass(frozen=True, eq=False)
class _Drawn(Connection):
    drawn: Pairs

    def count(self, n_pre: int, n_post: int) -> int:
        return len(self.drawn.pre)

    def pairs(self, pre: Population, post: Population, stream: Stream) -> Pairs:
        return self.drawn


def _with_delays(rows: Rows, delays: np.ndarray) -> Rows:
    if np.array_equal(rows.delays, delays):
        return rows
    own = np.diff(rows.offsets).reshape(-1, len(rows.delays))
    lengths = np.zeros((len(own), len(delays)), np.int32)
    if len(rows):
        lengths[:, np.searchsorted(delays, rows.delays)] = own
    return Rows(np.append(0, lengths.cumsum()).astype(np.int32), rows.target, delays)


def build_share(
    synapses: Synapses,
    share: Share,
    name: str,
    pre: Population,
    post: Population,
    dt: float,
    seed: int,
) -> SynapseGroup:
    """The synapses onto a share's neurons, with the delays and the `fan_in` of the whole group."""
    stream, count = Stream(seed, f"synapses.{name}"), synapses.connect.count(pre.size, post.size)
    pairs = synapses.connect.pairs_onto(share.neurons(post.size), pre, post, stream)

    def own(key: str, values: Any) -> Any:
        if not np.iterable(values):
            return values
        numbers_of(values, key, round(count))
        return np.asarray(values)[np.asarray(pairs.counters, np.int64)]

    given = {key: getattr(synapses, key) for key in ("weight", "delay", "plasticity")}
    part = dataclasses.replace(synapses, connect=_Drawn(pairs), **map_parameters(own, given))
    group = part.build(name, pre, post, dt, seed)
    delays = np.unique(among(share, group.rows.delays[: None if len(group) else 0]))
    rows = _with_delays(group.rows, delays) if len(delays) else group.rows
    return dataclasses.replace(group, rows=rows, fan_in=int(among(share, group.fan_in).max()))
