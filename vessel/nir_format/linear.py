"""NIR's nodes without state, multiplied out into weights from the neurons before them."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float64
from scipy import sparse

from vessel.errors import InputError, warn
from vessel.exact.clock import to_steps
from vessel.nir_format.graphs import POOLS, WEIGHTS, kind_of, values_of
from vessel.synapses.geometry import Geometry
from vessel.validation.limits import require_memory

if TYPE_CHECKING:
    from nir import NIRNode

Shape = tuple[int, ...]
Vector = Float64[np.ndarray, " size"]
Key = TypeVar("Key")


class Route(NamedTuple):
    """A population, the last node with weights on the way from it, and the steps of delay."""

    source: str
    via: str
    delay: int


class SharedKernel(NamedTuple):
    """A convolution. Without `weights` it is only the pooling, times `scale`."""

    geometry: Geometry
    weights: Float64[np.ndarray, "..."] | None
    scale: float = 1.0


class LinearSum(NamedTuple):
    """A node's output: matrices (outputs by neurons) times spikes, and biases by their delay."""

    shape: Shape
    matrices: dict[Route, sparse.csr_array]
    biases: dict[int, Vector]
    is_unchanged: bool = False
    """Whether it is just one population's output, perhaps delayed or flattened."""
    kernel: SharedKernel | None = None
    """Its only matrix as a convolution, if it is one."""


def output_of(population: str, shape: Shape) -> LinearSum:
    """A population's own spikes or values."""
    identity = sparse.eye_array(math.prod(shape), format="csr")
    return LinearSum(shape, {Route(population, "", 0): identity}, {}, is_unchanged=True)


def _totals(terms: Iterable[tuple[Key, Any]]) -> dict[Key, Any]:
    totals: dict[Key, Any] = {}
    for key, term in terms:
        totals[key] = totals[key] + term if key in totals else term
    return totals


def require_shape(given: Shape, needed: Shape) -> None:
    """Refuse another shape, unless one of the two is just the other flattened."""
    axes = [[size for size in shape if size != 1] for shape in (given, needed)]
    if math.prod(given) != math.prod(needed) or (min(map(len, axes)) > 1 and axes[0] != axes[1]):
        raise InputError(f"it takes the shape {needed}, but is given {given}; correct the graph")


def summed(parts: list[LinearSum]) -> LinearSum:
    """The sum of all that feeds a node."""
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        require_shape(part.shape, parts[0].shape)
    return LinearSum(
        max((part.shape for part in parts), key=len),
        _totals(term for part in parts for term in part.matrices.items()),
        _totals(term for part in parts for term in part.biases.items()),
    )


def _whole(node: "NIRNode", name: str) -> Any:
    value = getattr(node, name)
    if isinstance(value, str):
        return value
    values = np.squeeze(values_of(node, name))
    if (values % 1).any():
        raise InputError(f"{name} must be whole numbers, but is {values}")
    return values.astype(np.int64).tolist()


def _map_shape(node: "NIRNode", given: Shape, axes: int) -> Shape:
    """The channels and the size of a convolution's or a pool's input."""
    if getattr(node, "input_shape", None) is not None:
        channels = np.shape(node.weight)[1] * _whole(node, "groups")
        shape = (channels, *np.atleast_1d(_whole(node, "input_shape")).tolist())
    else:
        shape = (1, *given)[-axes - 1 :]
    require_shape(given, shape)
    return shape


def _kernel_matrix(geometry: Geometry, weights: np.ndarray) -> sparse.csr_array:
    require_memory(geometry.n_synapses * 60, "its synapses")
    rows, shape = geometry.rows(0, 1), map(math.prod, (geometry.shape, geometry.output_shape))
    entries = weights.ravel()[geometry.entries()], rows.target, rows.offsets
    return sparse.csr_array(entries, shape=tuple(shape)).T.tocsr()


def _after_pooling(given: LinearSum, own: Geometry, weights: np.ndarray) -> SharedKernel | None:
    """A convolution of a population, or of its pooled map, as one kernel."""
    if given.is_unchanged:
        return SharedKernel(own, weights)
    if given.kernel is None or given.kernel.weights is not None:
        return None
    pooling = given.kernel.geometry
    if pooling.output_shape != own.shape:
        return None
    options = own.stride, own.padding, own.dilation, own.groups, pooling.pool
    return SharedKernel(
        Geometry.of(pooling.shape, own.kernel, *options), weights * given.kernel.scale
    )


_LinearMap = tuple[sparse.csr_array, Shape, SharedKernel | None]


def _convolution(node: "NIRNode", given: LinearSum) -> _LinearMap:
    weights, axes = values_of(node, "weight"), 1 if kind_of(node) == "Conv1d" else 2
    if weights.ndim != axes + 2:
        raise InputError(f"weight needs {axes + 2} axes, but has the shape {weights.shape}")
    options = (_whole(node, name) for name in ("stride", "padding", "dilation", "groups"))
    own = Geometry.of(_map_shape(node, given.shape, axes), weights.shape, *options)
    return _kernel_matrix(own, weights), own.output_shape, _after_pooling(given, own, weights)


def _pool(node: "NIRNode", given: LinearSum) -> _LinearMap:
    shape, size = _map_shape(node, given.shape, 2), _whole(node, "kernel_size")
    window = tuple(size) if isinstance(size, list) else (size, size)
    options = _whole(node, "stride"), _whole(node, "padding")
    own = Geometry.of(shape, (shape[0], 1, *window), *options, groups=shape[0])
    scale, kernel = 1 / math.prod(window) if kind_of(node) == "AvgPool2d" else 1.0, None
    if given.is_unchanged and own.stride == window and not np.any(own.padding):
        pooling = Geometry.of(shape, (shape[0], 1, 1, 1), groups=shape[0], pool=window)
        kernel = SharedKernel(pooling, None, scale)
    return _kernel_matrix(own, np.full(own.kernel, scale)), own.output_shape, kernel


def _dense(node: "NIRNode", given: LinearSum) -> _LinearMap:
    weights, kernel = values_of(node, "weight"), None
    *blocks, outputs, inputs = weights.shape
    require_shape(given.shape, (*blocks, inputs))
    matrices = [sparse.csr_array(each) for each in weights.reshape(-1, outputs, inputs)]
    if given.kernel is not None and not blocks:
        pooled = given.kernel.geometry.output_shape
        kernel = _after_pooling(given, Geometry.of(pooled, (outputs, *pooled)), weights)
    return sparse.block_diag(matrices, format="csr"), (*blocks, outputs), kernel


def _each(node: "NIRNode", name: str, shape: Shape) -> Vector:
    """A parameter with one value, or one for each element."""
    values = values_of(node, name)
    if values.size != 1:
        require_shape(shape, values.shape)
    return np.broadcast_to(values.ravel(), math.prod(shape))


def _scale(node: "NIRNode", given: LinearSum) -> _LinearMap:
    return sparse.diags_array(_each(node, "scale", given.shape), format="csr"), given.shape, None


_MAPS = {"Conv1d": _convolution, "Conv2d": _convolution, "Scale": _scale}
_MAPS |= dict.fromkeys(POOLS, _pool) | dict.fromkeys(("Linear", "Affine"), _dense)


def _delayed(name: str, node: "NIRNode", given: LinearSum, dt: float) -> LinearSum:
    ms = _each(node, "delay", given.shape) * 1000
    steps = to_steps(ms, dt, "the delay in ms")
    if not np.allclose(steps, ms / dt, rtol=1e-6, atol=1e-3):
        warn(f"node {name!r}: delays are rounded to whole steps of {dt:g} ms")
    parts = []
    for delay in np.unique(steps).tolist():
        chosen = sparse.diags_array((steps == delay).astype(float), format="csr")
        matrices = {
            r._replace(delay=r.delay + delay): chosen @ m for r, m in given.matrices.items()
        }
        biases = {start + delay: chosen @ bias for start, bias in given.biases.items()}
        parts.append(given._replace(matrices=matrices, biases=biases))
    return summed(parts)


def _flattened(node: "NIRNode", shape: Shape) -> Shape:
    start, end = _whole(node, "start_dim"), _whole(node, "end_dim")
    if not all(
        isinstance(axis, int) and -len(shape) <= axis <= len(shape) for axis in (start, end)
    ):
        raise InputError(f"it cannot flatten the axes {start} to {end} of the shape {shape}")
    start, stop = start + len(shape) * (start < 0), end + 1 + len(shape) * (end < 0)
    return (*shape[:start], math.prod(shape[start:stop]), *shape[max(start, stop) :])


def passed_through(name: str, node: "NIRNode", given: LinearSum, dt: float) -> LinearSum:
    """The output of a node that has no state."""
    kind = kind_of(node)
    if kind == "Delay":
        return _delayed(name, node, given, dt)
    if kind == "Flatten":
        return given._replace(shape=_flattened(node, given.shape))
    if kind not in _MAPS:
        return given
    matrix, shape, kernel = _MAPS[kind](node, given)
    matrices = _totals(
        (route._replace(via=name) if kind in WEIGHTS else route, matrix @ earlier)
        for route, earlier in given.matrices.items()
    )
    biases = {start: matrix @ bias for start, bias in given.biases.items()}
    if getattr(node, "bias", None) is not None:
        own = _each(node, "bias", shape if kind == "Affine" else shape[:1])
        biases[0] = biases.get(0, 0.0) + own.repeat(math.prod(shape) // len(own))
    return LinearSum(shape, matrices, biases, kernel=kernel)
