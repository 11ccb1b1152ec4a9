"""The firing rates and coincident spikes of clusters of neurons."""

import math

import numpy as np
from jaxtyping import Float64, Int64
from numpy.typing import ArrayLike

from vessel.errors import InputError, unknown
from vessel.plasticity.clusters import as_clusters, cluster_means
from vessel.simulation.result import Result
from vessel.validation.arguments import number
from vessel.values.ids import labels_of
from vessel.values.spikes import Spikes


def _spikes_and_seconds(result: Result, population: str) -> tuple[Spikes, float]:
    if not isinstance(population, str) or population not in result.spikes:
        raise unknown("population", population, result.spikes)
    if not result.duration:
        raise InputError("a result of no length has no rates; run for at least one step")
    return result.spikes[population], result.duration / 1000


def cluster_rates(
    result: Result, population: str, clusters: ArrayLike
) -> Float64[np.ndarray, " clusters"]:
    """The mean firing rate in Hz of each cluster of neurons, or 0 for one with no members.

    Args:
        result: The result of a run.
        population: The name of the population.
        clusters: The cluster number of each neuron: 0, 1, 2, …
    """
    spikes, seconds = _spikes_and_seconds(result, population)
    spikes.population_ids.require_order(labels_of(clusters), "clusters")
    return cluster_means(
        spikes.counts() / seconds, as_clusters(clusters, len(spikes.population_ids))
    )


def _nearby(groups: np.ndarray, steps: np.ndarray, reach: int) -> Int64[np.ndarray, " spikes"]:
    """For each spike, how many of its group lie within `reach` steps, itself included."""
    keys = groups.astype(np.int64) * (steps.max(initial=0) + reach + 1) + steps
    ordered = np.sort(keys)
    return ordered.searchsorted(keys + reach, "right") - ordered.searchsorted(keys - reach)


def coincidence_scores(
    result: Result, population: str, clusters: ArrayLike, window: float = 1.0
) -> Float64[np.ndarray, " clusters"]:
    """The rate in Hz of coincident spikes in each cluster of neurons, summed over its members.

    A spike is coincident if another member of its cluster fired less than `window` from it.

    Args:
        result: The result of a run.
        population: The name of the population.
        clusters: The cluster number of each neuron: 0, 1, 2, …
        window: The coincidence window in ms. Default: 1.
    """
    spikes, seconds = _spikes_and_seconds(result, population)
    if number(window, "window") <= 0:
        raise InputError(f"window must be positive, but is {window:g}")
    spikes.population_ids.require_order(labels_of(clusters), "clusters")
    checked = as_clusters(clusters, len(spikes.population_ids))
    labels, steps = np.asarray(checked.values)[spikes.indices], spikes.steps - result.start_step
    reach = math.ceil(min(window, 2 * result.duration) / result.dt * (1 - 1e-12)) - 1
    coincides = _nearby(labels, steps, reach) > _nearby(spikes.indices, steps, reach)
    return np.bincount(labels[coincides], minlength=checked.count) / seconds
