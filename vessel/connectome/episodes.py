"""A library of episodes of activity, searched by scaled dot-product attention."""

import hashlib
import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float64, Int64

from vessel.connectome.activity import spikes_in_window
from vessel.connectome.container import open_container, write_container
from vessel.connectome.embeddings import bin_of, check_dim
from vessel.connectome.pairs import frozen
from vessel.errors import InputError
from vessel.values.ids import Ids, as_ids

_KIND, _VERSION = "episode library", 1


@dataclass(frozen=True, eq=False)
class Retrieval:
    """The library's episodes, most alike first, with attention weights that sum to 1.

    `label` is the one whose episodes have the most weight together.
    """

    label: str
    episodes: Int64[np.ndarray, " episodes"]
    labels: tuple[str, ...]
    weights: Float64[np.ndarray, " episodes"]


@dataclass(frozen=True, eq=False)
class EpisodeLibrary:
    """Labelled episodes, each kept as a signature of `dim` numbers. `add` gives a new library.

    A signature is a random projection of the square roots of the spike counts of `neurons`, or of
    all that fire, in `n_bins` equal parts of the episode. Its directions follow from the ids
    alone, so signatures from different runs can be compared.
    """

    neurons: Any = None
    dim: int = 128
    n_bins: int = 1
    labels: tuple[str, ...] = field(default=(), kw_only=True)
    signatures: tuple[Float64[np.ndarray, " dim"], ...] = field(
        default=(), kw_only=True, repr=False
    )

    def __post_init__(self) -> None:
        check_dim(self.dim)
        if not isinstance(self.n_bins, int) or self.n_bins < 1:
            raise InputError(f"`n_bins` must be a whole number from 1 up, not {self.n_bins!r}")
        if [np.shape(one) for one in self.signatures] != [(self.dim,)] * len(self.labels):
            raise InputError(f"each label needs one signature of {self.dim} numbers")
        if self.neurons is not None and not isinstance(self.neurons, Ids):
            object.__setattr__(self, "neurons", Ids(np.unique(as_ids(self.neurons))))

    def __len__(self) -> int:
        return len(self.labels)

    def add(
        self, label: str, spikes: Any, start: float, stop: float, *, population: str | None = None
    ) -> "EpisodeLibrary":
        """A library that also has the spikes after `start` and up to `stop` ms, under `label`.

        `spikes` is a `Spikes`, a pair `(neuron_ids, t_ms)`, or a run directory with a `population`.
        """
        signatures = (*self.signatures, frozen(self._signature(spikes, start, stop, population)))
        return replace(self, labels=(*self.labels, str(label)), signatures=signatures)

    def retrieve(
        self, spikes: Any, start: float, stop: float, *, population: str | None = None
    ) -> Retrieval:
        """Weigh the library by `softmax(keys @ query / sqrt(dim))`, the query being this episode.

        Keys and query are signatures less the library's mean, scaled to a length of `sqrt(dim)`.
        """
        if not self.labels:
            raise InputError("the library has no episodes; `add` returns a new library that has")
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
        self, spikes: Any, start: float, stop: float, population: str | None
    ) -> Float64[np.ndarray, " dim"]:
        fired, times = spikes_in_window(spikes, start, stop, population)
        if self.neurons is not None:
            watched = self.neurons.find(fired) >= 0
            fired, times = fired[watched], times[watched]
        if not len(fired):
            raise InputError(f"none of the library's neurons fired from {start:g} to {stop:g} ms")
        ids, rows = np.unique(fired, return_inverse=True)
        bins = bin_of(times, start, (stop - start) / self.n_bins, self.n_bins)
        cells, counts = np.unique(rows * self.n_bins + bins, return_counts=True)
        names = zip(ids[cells // self.n_bins].tolist(), (cells % self.n_bins).tolist(), strict=True)
        # A hash gives each neuron and bin the same direction on every machine and NumPy version.
        hashes = [hashlib.shake_128(f"{name}/{at}".encode()).digest(self.dim) for name, at in names]
        directions = np.frombuffer(b"".join(hashes), np.uint8).reshape(len(cells), self.dim)
        return _unit(np.sqrt(counts) @ np.where(directions & 1, np.int8(1), np.int8(-1)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this library for `EpisodeLibrary.load`."""
        arrays = {"signatures": np.reshape(self.signatures, (len(self), self.dim))}
        if self.neurons is not None:
            arrays["neurons"] = self.neurons.values
        write_container(
            path, _KIND, _VERSION, arrays, {"labels": self.labels, "n_bins": self.n_bins}
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "EpisodeLibrary":
        """Read a saved library, and check its digest."""
        with open_container(path, _KIND, _VERSION) as (arrays, about, _):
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
