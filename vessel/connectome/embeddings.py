"""A vector for each neuron, such that neurons which fire together point the same way."""

import math
import os
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float32, Float64, Shaped

from vessel.connectome.activity import spikes_in_window
from vessel.connectome.container import open_container, write_container
from vessel.connectome.events import EmbeddingRecomputed
from vessel.connectome.pairs import frozen
from vessel.errors import InputError
from vessel.values.ids import Ids

_KIND, _FORMAT_VERSION = "embedding table", 1
_MAX_BINS = 10_000_000
_MAX_DIM = 4096


@dataclass(frozen=True, eq=False)
class Embeddings:
    """One row of `vectors` for each of `ids`. Use `embed_activity`, or bring your own vectors.

    `version` counts recomputations, and `timestamp` is when this one was made, in Unix seconds.
    Vectors of different versions have different axes, so compare them only within one.
    """

    ids: Ids
    vectors: Float32[np.ndarray, "neurons dim"]
    source: str
    version: int = 1
    timestamp: float = field(default_factory=time.time)

    def __post_init__(self) -> None:
        if not isinstance(self.ids, Ids):
            object.__setattr__(self, "ids", Ids(self.ids))
        vectors = np.asarray(self.vectors, np.float32)
        if vectors.ndim != 2 or len(vectors) != len(self.ids) or not np.isfinite(vectors).all():
            raise InputError(f"embeddings need one finite vector for each of {len(self.ids)} ids")
        object.__setattr__(
            self, "vectors", frozen(vectors.copy()) if vectors.flags.writeable else vectors
        )

    @property
    def event(self) -> EmbeddingRecomputed:
        """The record that this version was made."""
        return EmbeddingRecomputed(self.ids.values, self.source, self.version)

    def similar(
        self, neuron: Any, k: int = 10
    ) -> tuple[Shaped[np.ndarray, " k"], Float32[np.ndarray, " k"]]:
        """The `k` other neurons most like this one, best first, and their cosine similarities."""
        at = self.ids.index(neuron)
        if len(at) != 1 or k < 1:
            raise InputError("a search needs one neuron and a `k` of 1 or more")
        lengths = np.linalg.norm(self.vectors, axis=1)
        if not lengths[at[0]]:
            raise InputError(
                f"the neuron {neuron} has no embedding, as it was silent or like no other"
            )
        others = np.setdiff1d(np.flatnonzero(lengths), at)
        cosines = (self.vectors @ self.vectors[at[0]])[others] / (lengths[others] * lengths[at[0]])
        best = np.argsort(-cosines, kind="stable")[:k]
        return self.ids.values[others[best]], cosines[best]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these embeddings for `Embeddings.load`."""
        about = {"source": self.source, "version": self.version, "timestamp": self.timestamp}
        arrays = {"ids": self.ids.values, "vectors": self.vectors}
        write_container(path, _KIND, _FORMAT_VERSION, arrays, about)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Embeddings":
        """Map saved embeddings, and check their digest."""
        with open_container(path, _KIND, _FORMAT_VERSION) as (arrays, about, _):
            return cls(Ids(arrays["ids"]), arrays["vectors"], **about)


def check_dim(dim: int) -> None:
    """Refuse a number of dimensions that is not a sensible size for a vector."""
    if not isinstance(dim, int) or not 1 <= dim <= _MAX_DIM:
        raise InputError(f"`dim` must be a whole number from 1 to {_MAX_DIM}, not {dim!r}")


def embed_activity(
    spikes: Any,
    neurons: Any,
    start: float,
    stop: float,
    *,
    bin: float = 20.0,
    dim: int = 128,
    previous: Embeddings | None = None,
    population: str | None = None,
) -> Embeddings:
    """Embed `neurons` by their spike counts in bins of `bin` ms, from `start` to `stop` ms.

    The counts are centred, scaled to unit length and projected on their leading `dim` principal
    axes, so the cosine of two vectors is the correlation of the counts, less their noise. A silent
    neuron gets zeros. The version is one more than that of `previous`. `spikes` is a `Spikes`,
    a pair `(neuron_ids, t_ms)`, or a run directory with a `population`.
    """
    from scipy import sparse

    check_dim(dim)
    ids = neurons if isinstance(neurons, Ids) else Ids(neurons)
    fired, times = spikes_in_window(spikes, start, stop, population)
    if not (bin > 0 and 2 <= (stop - start) / bin <= _MAX_BINS):
        raise InputError(f"`bin` must cut the window into 2 to {_MAX_BINS:,} bins")
    n_bins = math.ceil((stop - start) / bin - 1e-9)
    rows, bins = ids.find(fired), bin_of(times, start, bin, n_bins)
    cells = (rows[rows >= 0], bins[rows >= 0])
    counts = sparse.csr_array((np.ones(len(cells[0])), cells), shape=(len(ids), n_bins))

    means = counts.sum(axis=1) / n_bins
    spread = counts.multiply(counts).sum(axis=1) - n_bins * means**2
    varied = np.flatnonzero(spread > 1e-6)
    lengths = np.sqrt(spread[varied])
    scores = _project(
        sparse.diags_array(1 / lengths) @ counts[varied], means[varied] / lengths, dim
    )
    vectors = np.zeros((len(ids), dim), np.float32)
    vectors[varied, : scores.shape[1]] = scores
    source = f"spike counts in {bin:g} ms bins from {start:g} to {stop:g} ms"
    return Embeddings(ids, frozen(vectors), source, previous.version + 1 if previous else 1)


def bin_of(times: Float64[np.ndarray, " n"], start: float, width: float, n_bins: int) -> np.ndarray:
    """The bin of each time. A bin includes its end, as a window does."""
    return np.clip(np.ceil((times - start) / width - 1e-9).astype(np.int64) - 1, 0, n_bins - 1)


def _project(
    rows: Any, means: Float64[np.ndarray, " neurons"], dim: int
) -> Float64[np.ndarray, "neurons kept"]:
    """The coordinates of `rows - means` along its leading right singular vectors."""
    from scipy.sparse import linalg

    if min(rows.shape) <= 2 * dim + 1:
        left, values, _ = np.linalg.svd(rows.toarray() - means[:, None], full_matrices=False)
    else:
        # Subtracting the means would make the sparse counts dense, so it is done in each product.
        wrap = linalg.aslinearoperator
        centred = wrap(rows) - wrap(means[:, None]) @ wrap(np.ones((1, rows.shape[1])))
        start = 2 + np.sin(np.arange(min(rows.shape)))
        left, values, _ = linalg.svds(
            centred, dim + 1, v0=start, tol=1e-4, return_singular_vectors="u"
        )
    order = np.argsort(-values)
    # As in probabilistic PCA, what the first axis left out explains is taken for noise on each.
    noise = values[order[dim]] if len(order) > dim else 0.0
    return left[:, order[:dim]] * np.sqrt(values[order[:dim]] ** 2 - noise**2)
