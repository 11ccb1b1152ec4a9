"""Activity as vectors: one for each neuron or for each episode, searched by similarity."""

import hashlib
import math
import os
import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float32, Float64, Int64, Shaped

from vessel.arrays.display import summarised
from vessel.connectome.activity import SpikeData, spikes_in_window
from vessel.connectome.container import open_container, write_container
from vessel.connectome.events import EmbeddingRecomputed
from vessel.connectome.pairs import frozen
from vessel.errors import InputError
from vessel.validation.arguments import whole_number
from vessel.values.ids import Ids, NeuronIds, as_ids

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_EMBEDDINGS, _LIBRARY, _VERSION = "embedding table", "episode library", 1
_MAX_BINS = 10_000_000
_MAX_DIM = 4096


@summarised
@dataclass(frozen=True, eq=False)
class Embeddings:
    """A vector for each neuron, for finding neurons with similar activity.

    Get them from `embed_activity`, or give your own vectors. Different versions have different
    axes, so compare vectors only within one.

    Args:
        ids: The ids of the neurons.
        vectors: One row for each neuron.
        source: A description of what the vectors were computed from.
        version: The number of this computation. Default: 1.
        timestamp: When they were computed, in seconds since 1970. Default: now.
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
        self, neuron: NeuronIds, k: int = 10
    ) -> tuple[Shaped[np.ndarray, " k"], Float32[np.ndarray, " k"]]:
        """The nearest neighbours of a neuron by cosine similarity, the most similar first.

        Args:
            neuron: The id of one neuron.
            k: The largest number of neighbours. Default: 10.

        Returns:
            The neighbours' ids, and their similarities from -1 to 1.
        """
        at = self.ids.index(neuron)
        if len(at) != 1 or k < 1:
            raise InputError("a search needs one neuron and a `k` of 1 or more")
        lengths = np.linalg.norm(self.vectors, axis=1)
        if not lengths[at[0]]:
            raise InputError(
                f"the neuron {neuron} has no embedding, as it was silent or uncorrelated with all "
                "others; embed a longer window, or use a larger `dim`"
            )
        others = np.setdiff1d(np.flatnonzero(lengths), at)
        cosines = (self.vectors @ self.vectors[at[0]])[others] / (lengths[others] * lengths[at[0]])
        best = np.argsort(-cosines, kind="stable")[:k]
        return self.ids.values[others[best]], cosines[best]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write these embeddings for `Embeddings.load`.

        Args:
            path: The file to write.
        """
        about = {"source": self.source, "version": self.version, "timestamp": self.timestamp}
        arrays = {"ids": self.ids.values, "vectors": self.vectors}
        write_container(path, _EMBEDDINGS, _VERSION, arrays, about)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Embeddings":
        """Read saved embeddings, and verify their hash.

        Args:
            path: A file that `Embeddings.save` wrote.
        """
        with open_container(path, _EMBEDDINGS, _VERSION) as (arrays, about, _):
            return cls(Ids(arrays["ids"]), arrays["vectors"], **about)


def embed_activity(
    spikes: SpikeData,
    neurons: NeuronIds,
    start: float,
    stop: float,
    *,
    bin: float = 20.0,
    dim: int = 128,
    previous: Embeddings | None = None,
    population: str | None = None,
) -> Embeddings:
    """Embed neurons by principal component analysis (PCA) of their binned spike counts.

    Each neuron's counts are centred, scaled to unit length and projected on the leading principal
    axes. The cosine of two vectors is then the correlation of the two neurons' counts, with noise
    removed. A silent neuron gets zeros.

    Args:
        spikes: A `Spikes`, a pair of arrays `(neuron_ids, t_ms)`, or the path of a run directory.
        neurons: The ids of the neurons to embed.
        start: The start of the window in ms. A spike at this time is not included.
        stop: The end of the window in ms. A spike at this time is included.
        bin: The width of a bin in ms. Choose one that divides the window, or the last bin is
            shorter. Default: 20.
        dim: The number of principal components. Default: 128.
        previous: Earlier embeddings, whose version number is continued. Default: none.
        population: With a run directory, the population to read. Default: the only one that fired
            in the window.
    """
    from scipy import sparse

    whole_number(dim, "dim", 1, _MAX_DIM)
    ids = neurons if isinstance(neurons, Ids) else Ids(neurons)
    fired, times = spikes_in_window(spikes, start, stop, population)
    if not (bin > 0 and 2 <= (stop - start) / bin <= _MAX_BINS):
        raise InputError(f"`bin` must cut the window into 2 to {_MAX_BINS:,} bins")
    n_bins = math.ceil((stop - start) / bin - 1e-9)
    rows, bins = ids.find(fired), _bin_of(times, start, bin, n_bins)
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


def _bin_of(
    times: Float64[np.ndarray, " n"], start: float, width: float, n_bins: int
) -> np.ndarray:
    """The bin of each time. A bin includes its end, as a window does."""
    return np.clip(np.ceil((times - start) / width - 1e-9).astype(np.int64) - 1, 0, n_bins - 1)


def _project(
    rows: "csr_array", means: Float64[np.ndarray, " neurons"], dim: int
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
    # As in probabilistic PCA, the variance of the first dropped axis is taken as the noise.
    noise = values[order[dim]] if len(order) > dim else 0.0
    return left[:, order[:dim]] * np.sqrt(values[order[:dim]] ** 2 - noise**2)


@summarised
@dataclass(frozen=True, eq=False)
class Retrieval:
    """The episodes of a library, ranked by their similarity to a query.

    Attributes:
        label: The label whose episodes have the most weight together.
        episodes: The positions of the episodes in the library, the most similar first.
        labels: Their labels, in the same order.
        weights: Their attention weights, which sum to 1.
    """

    label: str
    episodes: Int64[np.ndarray, " episodes"]
    labels: tuple[str, ...]
    weights: Float64[np.ndarray, " episodes"]


@summarised
@dataclass(frozen=True, eq=False)
class EpisodeLibrary:
    """Labelled episodes of population activity, for classifying new ones by similarity.

    Each episode is kept as a signature: a random projection of the square roots of its spike
    counts. The projection depends only on the neurons' ids, so signatures from different runs can
    be compared. A library is immutable, and `add` returns a new one.

    Args:
        neurons: The ids of the neurons that count. Default: all that fire.
        dim: The length of a signature. Default: 128.
        n_bins: The number of equal time bins into which an episode is divided. Default: 1.
        labels: The label of each episode so far. Default: none.
        signatures: The signature of each episode so far. Default: none.
    """

    neurons: Any = None
    dim: int = 128
    n_bins: int = 1
    labels: tuple[str, ...] = field(default=(), kw_only=True)
    signatures: tuple[Float64[np.ndarray, " dim"], ...] = field(
        default=(), kw_only=True, repr=False
    )

    def __post_init__(self) -> None:
        whole_number(self.dim, "dim", 1, _MAX_DIM)
        whole_number(self.n_bins, "n_bins", 1)
        if [np.shape(one) for one in self.signatures] != [(self.dim,)] * len(self.labels):
            raise InputError(f"each label needs one signature of {self.dim} numbers")
        if self.neurons is not None and not isinstance(self.neurons, Ids):
            object.__setattr__(self, "neurons", Ids(np.unique(as_ids(self.neurons))))

    def __len__(self) -> int:
        return len(self.labels)

    def add(
        self,
        label: str,
        spikes: SpikeData,
        start: float,
        stop: float,
        *,
        population: str | None = None,
    ) -> "EpisodeLibrary":
        """A copy of the library with one more episode.

        Args:
            label: The episode's label, such as the name of the stimulus.
            spikes: A `Spikes`, a pair of arrays `(neuron_ids, t_ms)`, or the path of a run
                directory.
            start: The start of the window in ms. A spike at this time is not included.
            stop: The end of the window in ms. A spike at this time is included.
            population: With a run directory, the population to read. Default: the only one that
                fired in the window.
        """
        signatures = (*self.signatures, frozen(self._signature(spikes, start, stop, population)))
        return replace(self, labels=(*self.labels, str(label)), signatures=signatures)

    def retrieve(
        self, spikes: SpikeData, start: float, stop: float, *, population: str | None = None
    ) -> Retrieval:
        """Rank the library's episodes by their similarity to a new one, the query.

        The weights are `softmax(keys @ query / sqrt(dim))`. Keys and query are signatures minus the
        library's mean, scaled to a length of `sqrt(dim)`.

        Args:
            spikes: A `Spikes`, a pair of arrays `(neuron_ids, t_ms)`, or the path of a run
                directory.
            start: The start of the window in ms. A spike at this time is not included.
            stop: The end of the window in ms. A spike at this time is included.
            population: With a run directory, the population to read. Default: the only one that
                fired in the window.
        """
        if not self.labels:
            raise InputError("the library has no episodes; use the new library that `add` returns")
        keys = np.array(self.signatures)
        # What every episode shares would otherwise make them all look alike.
        common = keys.mean(axis=0)
        query = self._signature(spikes, start, stop, population)
        scores = self.dim * (_unit(keys - common) @ _unit(query - common)) / math.sqrt(self.dim)
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        names, codes = np.unique(self.labels, return_inverse=True)
        order = np.argsort(-weights, kind="stable")
        best = names[np.bincount(codes, weights).argmax()].item()
        return Retrieval(best, order, tuple(self.labels[at] for at in order), weights[order])

    def _signature(
        self, spikes: SpikeData, start: float, stop: float, population: str | None
    ) -> Float64[np.ndarray, " dim"]:
        fired, times = spikes_in_window(spikes, start, stop, population)
        if self.neurons is not None:
            watched = self.neurons.find(fired) >= 0
            fired, times = fired[watched], times[watched]
        if not len(fired):
            raise InputError(
                f"none of the library's neurons fired from {start:g} to {stop:g} ms; choose a "
                "window with spikes"
            )
        ids, rows = np.unique(fired, return_inverse=True)
        bins = _bin_of(times, start, (stop - start) / self.n_bins, self.n_bins)
        cells, counts = np.unique(rows * self.n_bins + bins, return_counts=True)
        names = zip(ids[cells // self.n_bins].tolist(), (cells % self.n_bins).tolist(), strict=True)
        # A hash gives each neuron and bin the same direction on every machine and NumPy version.
        hashes = [hashlib.shake_128(f"{name}/{at}".encode()).digest(self.dim) for name, at in names]
        directions = np.frombuffer(b"".join(hashes), np.uint8).reshape(len(cells), self.dim)
        return _unit(np.sqrt(counts) @ np.where(directions & 1, np.int8(1), np.int8(-1)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this library for `EpisodeLibrary.load`.

        Args:
            path: The file to write.
        """
        arrays = {"signatures": np.reshape(self.signatures, (len(self), self.dim))}
        if self.neurons is not None:
            arrays["neurons"] = self.neurons.values
        write_container(
            path, _LIBRARY, _VERSION, arrays, {"labels": self.labels, "n_bins": self.n_bins}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "EpisodeLibrary":
        """Read a saved library, and verify its hash.

        Args:
            path: A file that `EpisodeLibrary.save` wrote.
        """
        with open_container(path, _LIBRARY, _VERSION) as (arrays, about, _):
            signatures = arrays["signatures"]
            return cls(
                arrays.get("neurons"),
                signatures.shape[1],
                about["n_bins"],
                labels=tuple(about["labels"]),
                signatures=tuple(signatures),
            )


def _unit(vectors: Float64[np.ndarray, "... dim"]) -> Float64[np.ndarray, "... dim"]:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 1e-12, lengths, np.inf)
