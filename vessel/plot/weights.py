"""A synapse group's weights, as a matrix and as a histogram."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float32
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from vessel.arrays.blocks import blocks
from vessel.connectome.graph import Connectome
from vessel.drawing.axes import SMALL, as_text, axes_or_new, colour, note
from vessel.drawing.rows import Band
from vessel.errors import InputError
from vessel.network.network import Network
from vessel.plot.grouping import Grouping, bands_of, require_use_of
from vessel.runs.run import Run
from vessel.simulation.simulation import Simulation
from vessel.validation.arguments import number, whole_number
from vessel.values.ids import Ids

HasWeights: TypeAlias = Network | Simulation | Run
_MOST_CELLS = 400
_MOST_NAMES = 40


def _weights(
    source: HasWeights, group: str | None
) -> tuple[Network, str, Float32[np.ndarray, " weights"]]:
    """The network, the group's name and its latest weights."""
    if not isinstance(source, Network | Simulation | Run):
        raise InputError(f"expected a Network, a Simulation or a Run, not {type(source).__name__}")
    network = source if isinstance(source, Network) else source.network
    if group is None:
        if len(network.synapses) != 1:
            raise InputError(
                f"name a synapse group: {', '.join(network.synapses) or 'it has none'}"
            )
        group = next(iter(network.synapses))
    values = (
        network.group(group).weights() if isinstance(source, Network) else source.weights(group)
    )
    return network, group, np.asarray(values)


def _colour_map() -> Colormap:
    """Blue to red, with no white in the middle, so that a weak synapse still shows."""
    shades = np.linspace(0.22, 0.95, 127)
    colours = [*colormaps["Blues"](shades[::-1]), (0.85, 0.85, 0.85, 1), *colormaps["Reds"](shades)]
    return ListedColormap(colours).with_extremes(bad="white")


def _cells(size: int, bands: list[Band]) -> tuple[np.ndarray, np.ndarray]:
    """The row or column of the image for each neuron, and how many neurons each holds."""
    place = np.arange(size)
    if bands:
        place[np.concatenate([band.neurons for band in bands])] = np.arange(size)
    cells = place * min(size, _MOST_CELLS) // size
    return cells, np.bincount(cells)


def _label_side(ax: Axes, side: str, ids: Ids, bands: list[Band]) -> None:
    axis, turned = (ax.xaxis, 90) if side == "x" else (ax.yaxis, 0)
    if bands:
        edges = np.cumsum([0, *(len(band.neurons) for band in bands)]) - 0.5
        named = np.flatnonzero(np.diff(edges) >= len(ids) / _MOST_NAMES)
        labels = [as_text(bands[at].label) for at in named]
        turned *= len(bands) > 4
        axis.set_ticks((edges[named] + edges[named + 1]) / 2, labels, rotation=turned)
        axis.set_ticks(np.union1d(edges[named], edges[named + 1]), minor=True)
        axis.set_tick_params(length=0)
        axis.grid(True, "minor", color="0.5", linewidth=0.5)
    elif np.array_equal(ids.values, np.arange(len(ids))):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        ticks = np.arange(0, len(ids), 1 if len(ids) <= _MOST_NAMES else -(-len(ids) // 8))
        axis.set_ticks(ticks, [as_text(x) for x in ids[ticks]], rotation=turned, fontsize=SMALL)


def weight_matrix(
    source: HasWeights | Connectome,
    group: str | None = None,
    *,
    by: Grouping | None = None,
    connectome: Connectome | None = None,
    limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The weights as an image, with a row for each source neuron and a column for each target.

    Red is positive, blue is negative, and a pair with no synapse is white. The synapses of one pair
    are added. Beyond 400 neurons, a pixel is the mean over a block of pairs, connected or not.

    Args:
        source: A `Network` as it was built, a `Simulation` as it is now, a stored `Run` at its end,
            or a `Connectome`, whose weights are its numbers of contacts with their signs,
            times its column `"weight"` if it has one.
        group: The name of the synapse group. Default: the only one.
        by: How to order the neurons of a group within one population: a text or a number for each
            neuron, a dictionary from labels to ids, or the name of an attribute. Default: as they
            are in the population.
        connectome: The connectome that has the attribute `by`. Default: `source`, if it is one.
        limit: The size of weight with the strongest colour. Larger ones get that colour too.
            Default: the 99th percentile of the pixels' sizes.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    require_use_of(connectome, by)
    if isinstance(source, Connectome):
        if group is not None:
            raise InputError("a connectome has no synapse groups; leave group out")
        ids, quantity = [source.ids] * 2, "contacts (negative if inhibitory)"
        sides = {"ylabel": "presynaptic neuron", "xlabel": "postsynaptic neuron"}
        pre, post, values = source.pre, source.post, source.contacts * source.sign
        if "weight" in source.pairs.columns:
            values, quantity = values * source.synapse_column("weight"), "weight"
        connectome = connectome or source
    else:
        network, group, values = _weights(source, group)
        built, quantity = network.group(group), f"weight of {as_text(group)}"
        if built.fan_out is not None:
            raise InputError(
                f"{group!r} holds hyperedges, which join no single pairs; use weight_histogram"
            )
        if by is not None and built.pre != built.post:
            raise InputError(
                f"by is for a group within one population, and {group!r} joins two; leave it out"
            )
        (pre, post), values = built.pairs(), built.per_synapse(values)
        ids = [network.population(name).ids for name in (built.pre, built.post)]
        sides = {"ylabel": f"from {as_text(built.pre)}", "xlabel": f"to {as_text(built.post)}"}
    if limit is not None and not number(limit, "limit") > 0:
        raise InputError(f"limit must be positive, but is {limit:g}")
    bands = [] if by is None else [x for x in bands_of(by, ids[0], connectome) if len(x.neurons)]
    (rows, heights), (columns, widths) = (_cells(len(each), bands) for each in ids)
    totals, counts = np.zeros((2, len(heights) * len(widths)))
    for part in blocks(len(values)):
        cells = rows[pre[part]] * len(widths) + columns[post[part]]
        totals += np.bincount(cells, values[part], len(totals))
        counts += np.bincount(cells, minlength=len(counts))
    pairs = np.outer(heights, widths)
    means = np.ma.masked_where(counts == 0, totals).reshape(pairs.shape) / pairs

    ax, sizes = axes_or_new(ax, 6.5, 5.4), abs(means.compressed())
    reach = limit or float(
        np.percentile(sizes[sizes > 0], 99, method="higher") if sizes.any() else 1
    )
    lowest, highest = means.filled(0).min(), means.filled(0).max()
    image = ax.imshow(
        means,
        _colour_map(),
        Normalize(-reach, reach),
        aspect="auto",
        extent=(-0.5, len(ids[1]) - 0.5, len(ids[0]) - 0.5, -0.5),
    )
    extend = ("neither", "min", "max", "both")[(lowest < -reach) + 2 * (highest > reach)]
    bar = ax.figure.colorbar(image, ax=ax, label=quantity, extend=extend, shrink=0.8)
    bar.ax.set_ylim(-reach * (lowest < 0), reach * (highest > 0 or lowest == 0))
    ax.set(**sides)
    _label_side(ax, "y", ids[0], bands)
    _label_side(ax, "x", ids[1], bands)
    note(ax, f"a pixel is the mean of up to {pairs.max():,} pairs" * bool(pairs.max() > 1))
    return ax


def weight_histogram(
    source: HasWeights, group: str | None = None, *, bins: int = 40, ax: Axes | None = None
) -> Axes:
    """A histogram of a group's weights. If they have changed, it also shows them as built.

    Args:
        source: A `Network` as it was built, a `Simulation` as it is now, or a stored `Run` at its
            end. A simulation no longer has the static weights that `set_weights` has replaced.
        group: The name of the synapse group. Default: the only one.
        bins: The number of bins. Default: 40.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    network, group, values = _weights(source, group)
    if not len(values):
        raise InputError(f"{group!r} has no synapses")
    built = (source.initial_network if isinstance(source, Run) else network).group(group).weights()
    low, high = float(min(values.min(), built.min())), float(max(values.max(), built.max()))
    margin = 0 if low < high else abs(low) / 10 or 1
    edges = np.linspace(low - margin, high + margin, whole_number(bins, "bins", 1, 10**6) + 1)
    ax, latest = axes_or_new(ax, 5, 3.2), "at the end" if isinstance(source, Run) else "now"
    counts = np.histogram(values, edges)[0]
    ax.stairs(counts, edges, fill=True, color=colour(0), label=latest)
    if not np.array_equal(built, values):
        before = np.histogram(built, edges)[0]
        ax.stairs(before, edges, color="0.25", label="as built")
        ax.legend(fontsize=SMALL, frameon=False)
        if before.max() > 3 * counts.max():
            # Weights that all began equal would flatten the rest.
            ax.set_ylim(0, 1.5 * counts.max())
            note(ax, f"as built: the peak of {before.max():,} is cut off")
    ax.set(xlabel=f"weights of {as_text(group)}", ylabel="synapses")
    ax.locator_params(nbins=5)
    return ax
