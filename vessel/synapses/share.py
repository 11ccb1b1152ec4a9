"""The part of a network that one of several processes holds, and gathering arrays from all."""

from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.errors import SimulationError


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


def gather_all(share: Share | None, values: Any) -> np.ndarray:
    """The values of all the processes that share a network, end to end."""
    return np.reshape(values, -1) if share is None else np.concatenate(share.gather(values))
