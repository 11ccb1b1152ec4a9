"""The connectome as a linear rate model, `r = drive + W r`, solved by its Neumann series.

`W[post, pre]` is `scale` times the signed number of contacts. The series `sum(W**k @ drive)`
converges when the spectral radius of `W` is under 1, which raw contact counts far exceed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float64

from vessel.arrays.display import summarised
from vessel.connectome.conversion import to_scipy
from vessel.connectome.graph import Connectome
from vessel.errors import InputError
from vessel.validation.arguments import whole_number
from vessel.values.ids import NeuronIds, labels_of

if TYPE_CHECKING:
    from scipy.sparse import sparray

_AUTOMATIC_RADIUS = 0.9
_TOLERANCE = 1e-10
_MAX_TERMS = 20_000
_DENSE_UP_TO = 400


@summarised
@dataclass(frozen=True, eq=False)
class LinearResponse:
    """The response of a connectome as a linear rate model.

    Attributes:
        values: A value for each neuron, in the order of the connectome's ids.
        scale: The weight of one contact. To compare two connectomes, pass the first one's scale on
            to the second, or each gets a scale of its own.
        spectral_radius: The largest absolute eigenvalue of the scaled weight matrix.
        n_terms: The number of terms of the series that were summed.
    """

    values: Float64[np.ndarray, " neurons"]
    scale: float
    spectral_radius: float
    n_terms: int


def steady_state(
    connectome: Connectome, drive: Any, *, scale: float | None = None, rectify: bool = False
) -> LinearResponse:
    """The steady-state rates of the linear rate model `r = drive + W r`.

    `W[post, pre]` is `scale` times the signed number of chemical contacts. A synapse column
    `weight` is not used. The rates have the unit of the drive.

    Args:
        connectome: The connectome.
        drive: The constant input: one number, one for each neuron in the order of `ids`, or a
            mapping from id to number.
        scale: The weight of one contact. One at which the rates would diverge is refused.
            Default: the scale that gives `W` a spectral radius of 0.9.
        rectify: Whether rates are kept from falling below zero. The spectral radius is then that of
            the unsigned weights. Default: False.

    Example:
        >>> trio = vessel.connectome.from_edges(["A", "B"], ["B", "C"], contacts=[5, 2])
        >>> vessel.connectome.steady_state(trio, {"A": 10.0}, scale=0.1).values
        array([10.,  5.,  1.])
    """
    weights = to_scipy(connectome, signed=True).astype(np.float64).T
    scale, radius = _scaling(abs(weights) if rectify else weights, scale, must_converge=True)
    rates, n_terms = _sum_series(weights * scale, _drive(connectome, drive), radius, rectify)
    return LinearResponse(rates, scale, radius, n_terms)


def influence(
    connectome: Connectome,
    neuron: NeuronIds,
    *,
    hops: int | None = None,
    backward: bool = False,
    scale: float | None = None,
) -> LinearResponse:
    """The effective connectivity from one neuron to all others, over paths of any length.

    It is the change of each neuron's rate, through synapses, per unit of drive to `neuron`, in the
    linear rate model of `steady_state`.

    Args:
        connectome: The connectome.
        neuron: The id of the neuron, or several ids that are driven together.
        hops: The largest number of synapses in a path. With it, any `scale` is allowed. Default: no
            limit.
        backward: Whether to compute instead the change of `neuron` per unit of drive to each other
            neuron. Default: False.
        scale: The weight of one contact. Default: as in `steady_state`.
    """
    if hops is not None:
        hops = whole_number(hops, "hops", 1, _MAX_TERMS)
    weights = to_scipy(connectome, signed=True).astype(np.float64)
    scale, radius = _scaling(weights, scale, must_converge=hops is None)
    weights = (weights if backward else weights.T) * scale
    pulse = np.zeros(connectome.n_neurons)
    pulse[connectome.ids.index(neuron)] = 1.0
    if hops is None:
        values, n_terms = _sum_series(weights, weights @ pulse, radius, rectify=False)
        return LinearResponse(values, scale, radius, n_terms)
    values = np.zeros_like(pulse)
    for _ in range(hops):
        values = weights @ (values + pulse)
    if not np.isfinite(values).all():
        raise InputError(f"the sum over {hops} hops overflows; lower `hops` or `scale`")
    return LinearResponse(values, scale, radius, hops)


def _drive(connectome: Connectome, drive: Any) -> Float64[np.ndarray, " neurons"]:
    values = np.zeros(connectome.n_neurons)
    if isinstance(drive, Mapping):
        values[connectome.ids.index(list(drive))] = list(drive.values())
    elif np.shape(drive) in ((), values.shape):
        connectome.ids.require_order(labels_of(drive), "drive")
        values[:] = drive
    else:
        raise InputError(f"`drive` has the shape {np.shape(drive)} for {len(values)} neurons")
    if not np.isfinite(values).all():
        raise InputError("`drive` must be finite")
    return values


def _scaling(weights: "sparray", scale: float | None, must_converge: bool) -> tuple[float, float]:
    radius = _spectral_radius(weights)
    if scale is None:
        # Without loops any scale converges, so take one at which no neuron amplifies its input.
        scale = _AUTOMATIC_RADIUS / (radius or _norm(weights) or 1.0)
    if not (math.isfinite(scale) and scale > 0):
        raise InputError(f"`scale` must be a positive number, not {scale!r}")
    if must_converge and scale * radius >= 1 - _TOLERANCE:
        raise InputError(
            f"the series would diverge: at a scale of {scale:g} the spectral radius is "
            f"{scale * radius:.4g}, not under 1; give a `scale` below {1 / radius:.4g}, or none"
        )
    return float(scale), float(scale * radius)


def _norm(weights: "sparray") -> float:
    return float(min(abs(weights).sum(axis=axis).max(initial=0) for axis in (0, 1)))


def _spectral_radius(weights: "sparray") -> float:
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    # Edges outside loops add only zero eigenvalues, which rounding would blow up.
    _, component = csgraph.connected_components(weights, connection="strong")
    edges = weights.tocoo()
    in_loop = component[edges.row] == component[edges.col]
    loops = sparse.csr_array(
        (edges.data[in_loop], (edges.row[in_loop], edges.col[in_loop])), edges.shape
    )
    looped = np.flatnonzero(np.diff(loops.indptr))
    loops = loops[looped][:, looped]
    if len(looped) <= _DENSE_UP_TO:
        eigenvalues = np.linalg.eigvals(loops.toarray())
    else:
        try:
            start = 2 + np.sin(np.arange(len(looped)))
            # Signed weights crowd their eigenvalues at the rim, where asking for one may miss.
            eigenvalues = linalg.eigs(
                loops, k=6, ncv=40, v0=start, tol=1e-6, maxiter=300, return_eigenvectors=False
            )
        except linalg.ArpackError:
            # A long ring has no leading eigenvalue. The norm is never below the radius.
            return _norm(loops)
    radius = float(np.abs(eigenvalues).max(initial=0))
    return radius if radius > 1e-6 * _norm(loops) else 0.0


def _sum_series(
    weights: "sparray", drive: Float64[np.ndarray, " neurons"], radius: float, rectify: bool
) -> tuple[Float64[np.ndarray, " neurons"], int]:
    rates = np.zeros_like(drive)
    for n_terms in range(1, _MAX_TERMS + 1):
        previous, rates = rates, drive + weights @ rates
        if rectify:
            rates = np.maximum(rates, 0)
        size = np.abs(rates).max(initial=0)
        if not math.isfinite(size):
            break
        # The terms still to come add up to about the last one over 1 - radius.
        if np.abs(rates - previous).max(initial=0) <= _TOLERANCE * (1 - radius) * size:
            return rates, n_terms
    raise InputError(f"the series has not settled after {n_terms:,} terms; give a lower `scale`")
