"""Probabilities, weights and delays as functions of two neurons, or of their distance."""

import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
from jaxtyping import Float64, Int32
from numpy.typing import ArrayLike

from vessel.arrays.blocks import blocks
from vessel.arrays.display import brief
from vessel.arrays.plain import require_plain
from vessel.errors import InputError
from vessel.neurons.population import Population
from vessel.synapses.parts import indices_of, whole_of
from vessel.validation.arguments import number

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Ends = Int32[np.ndarray, " pairs"]
Values = Float64[np.ndarray, " pairs"]
Points = Float64[np.ndarray, "neurons axes"]
PairFunction: TypeAlias = Union[Callable[[np.ndarray, np.ndarray], ArrayLike], "ByDistance"]
"""A function of two arrays of ids, the sources' and the targets', or a `ByDistance`."""

_PAIRS_AT_ONCE = 2**18
# On a grid many pairs lie exactly at the cutoff, and rounding must not choose among them.
_TOLERANCE = 1e-9


def _points(positions: ArrayLike, name: str) -> Points:
    require_plain(positions, name)
    try:
        points = np.array(positions, np.float64)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim not in (1, 2) or not points.size or not np.isfinite(points).all():
        raise InputError(f"{name} needs a finite number, or a row of them, for each neuron")
    return points.reshape(len(points), -1)


def _results(returned: ArrayLike, count: int) -> Values:
    require_plain(returned, "the function's result")
    values = np.asarray(returned)
    if values.dtype.kind not in "fiub" or values.shape not in ((), (count,)):
        raise InputError(
            f"the function is given arrays of {count} pairs and must return a number for each, "
            f"but returned {values.dtype} of shape {values.shape}"
        )
    return np.broadcast_to(values.astype(np.float64), count)


class ByDistance:
    """A connection probability, a weight or a delay that depends on the distance between neurons.

    Give it to `Probability`, or as `weight` or `delay`. All lengths are in one unit of your choice.

    Args:
        function: Takes an array of Euclidean distances, and returns a value for each. A number
            stands for the same value at any distance.
        positions: A coordinate, or a row of coordinates, for each neuron of the source
            population, in its order. With `between`, still those of the whole population.
        post_positions: The same for the target population. Default: `positions`.
        cutoff: The value is 0 beyond this distance. Wiring then takes time only for the pairs
            within it. Default: none.
        period: For periodic boundaries, the length after which space repeats: one number, or
            one for each axis, with `math.inf` for an open axis. Default: all are open.

    Example:
        >>> xy = np.random.default_rng(0).uniform(0, 1000, (400, 2))
        >>> near = vessel.ByDistance(lambda d: np.exp(-d / 50), xy, cutoff=200, period=1000)
        >>> late = vessel.ByDistance(lambda d: 0.5 + d / 300, xy, period=1000)
        >>> local = vessel.Synapses("a", "a", vessel.Probability(near), weight=0.2, delay=late)
    """

    def __init__(
        self,
        function: Callable[[Values], ArrayLike] | float,
        positions: ArrayLike,
        post_positions: ArrayLike | None = None,
        *,
        cutoff: float | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        self._function = function if callable(function) else number(function, "function")
        given = positions, positions if post_positions is None else post_positions
        self._labels = [getattr(each, "axes", [None])[0] for each in given]
        self._points = _points(given[0], "positions"), _points(given[1], "post_positions")
        axes, others = (points.shape[1] for points in self._points)
        if axes != others:
            raise InputError(
                f"positions has {axes} axes and post_positions {others}; make them agree"
            )
        if cutoff is not None and number(cutoff, "cutoff") < 0:
            raise InputError(f"cutoff must not be negative, but is {cutoff}")
        self._cutoff = np.inf if cutoff is None else cutoff * (1 + _TOLERANCE)
        require_plain(period, "period")
        lengths = np.asarray(np.inf if period is None else period)
        if (
            lengths.dtype.kind not in "fiu"
            or lengths.shape not in ((), (axes,))
            or not (lengths > 0).all()
        ):
            raise InputError(f"period must be one positive length or {axes}, not {period!r:.60}")
        self._period = np.broadcast_to(lengths.astype(np.float64), axes)

    def __repr__(self) -> str:
        sources, targets = self._points
        sizes = f"{len(sources):,} x {len(targets):,} positions in {sources.shape[1]}D"
        return f"ByDistance({brief(self._function)}, {sizes})"

    def _positions(self, pre: Population, post: Population) -> list[Points]:
        """The positions of the sources and of the targets, within one period."""
        both, wraps = [], np.isfinite(self._period)
        for side, (name, part) in enumerate((("source", pre), ("target", post))):
            points, whole = self._points[side], whole_of(part)
            if len(points) != whole.size:
                raise InputError(
                    f"there are {len(points)} positions for a {name} population of {whole.size}; "
                    "give positions, and post_positions if they differ, for whole populations"
                )
            whole.ids.require_order(self._labels[side], "positions")
            points = points[indices_of(part)]
            # Twice, since the remainder of a tiny negative number rounds to the period itself.
            points[:, wraps] = points[:, wraps] % self._period[wraps] % self._period[wraps]
            both.append(points)
        return both

    def _on_indices(self, pre: Population, post: Population) -> Callable[[Ends, Ends], Values]:
        here, there = self._positions(pre, post)

        def values(source: Ends, target: Ends) -> Values:
            squares = np.zeros(len(source))
            for axis, period in enumerate(self._period):
                gap = abs(here[source, axis] - there[target, axis])
                squares += np.minimum(gap, period - gap) ** 2
            distance, result = np.sqrt(squares), np.zeros(len(source))
            near = distance[within := distance <= self._cutoff]
            given = self._function(near) if callable(self._function) else self._function
            result[within] = _results(given, len(near))
            return result

        return values

    def _pairs_within_cutoff(
        self, targets: range, pre: Population, post: Population
    ) -> Iterator[tuple[Ends, Ends]]:
        from scipy.spatial import KDTree

        here, there = self._positions(pre, post)
        box = np.where(np.isfinite(self._period), self._period, 0)
        tree, reach = KDTree(here, boxsize=box), self._cutoff * (1 + _TOLERANCE)
        there = there[targets.start : targets.stop]
        before = tree.query_ball_point(there, reach, return_length=True).cumsum()
        starts = np.flatnonzero(np.diff(before // _PAIRS_AT_ONCE, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(there)], strict=False):
            some = KDTree(there[start:stop], boxsize=box)
            found = some.sparse_distance_matrix(tree, reach, output_type="ndarray")
            keys = np.sort((found["i"].astype(np.int64) + targets.start + start) << 32 | found["j"])
            yield keys.astype(np.int32), (keys >> 32).astype(np.int32)


def is_pair_function(value: object) -> "TypeIs[PairFunction]":
    """Whether a value is a function of two neurons."""
    return isinstance(value, ByDistance) or (callable(value) and not isinstance(value, type))


def on_indices(
    function: PairFunction, pre: Population, post: Population
) -> Callable[[Ends, Ends], Values]:
    """The function, taking the indices of sources in `pre` and of targets in `post`."""
    if isinstance(function, ByDistance):
        return function._on_indices(pre, post)
    try:
        inspect.signature(function).bind(pre, post)
    except TypeError:
        raise InputError(
            "a function must take two arrays, as in lambda pre, post: …; "
            "for a function of distance, use ByDistance"
        ) from None
    except ValueError:
        pass  # some of NumPy's functions don't tell their arguments
    sources, targets = pre.ids.values, post.ids.values
    return lambda source, target: _results(function(sources[source], targets[target]), len(source))


def values_of(
    function: PairFunction, pre: Population, post: Population, source: Ends, target: Ends
) -> Values:
    """The function's value for each synapse."""
    evaluate, values = on_indices(function, pre, post), np.empty(len(source))
    for part in blocks(len(source), _PAIRS_AT_ONCE):
        values[part] = evaluate(source[part], target[part])
    return values


def candidates(
    function: PairFunction, targets: range, pre: Population, post: Population
) -> Iterator[tuple[Ends, Ends]]:
    """In blocks, by target and then source, the pairs at which the function may not be 0."""
    if isinstance(function, ByDistance) and function._cutoff < np.inf:
        yield from function._pairs_within_cutoff(targets, pre, post)
        return
    sources, batch = np.arange(pre.size, dtype=np.int32), max(_PAIRS_AT_ONCE // pre.size, 1)
    for first in range(targets.start, targets.stop, batch):
        some = np.arange(first, min(first + batch, targets.stop), dtype=np.int32)
        yield np.tile(sources, len(some)), np.repeat(some, pre.size)
