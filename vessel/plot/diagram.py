"""A diagram of a network's populations, synapse groups and inputs."""

from collections import Counter

import numpy as np
from jaxtyping import Float64
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from vessel.drawing.axes import GREY, SMALL, as_text, axes_or_new
from vessel.errors import InputError
from vessel.network.network import Network
from vessel.synapses.base import Group

Point = Float64[np.ndarray, "2"]
_RADIUS = 0.3
_MOST_NAMED_GROUPS = 12
# The colour and the arrowhead of each kind of group.
_KINDS = {
    "excitatory": ("#c8402f", "-|>"),
    "inhibitory": ("#2b5fb0", "-["),
    "both signs": ("#7b3294", "-|>"),
    "other receptor": (GREY, "-|>"),
    "continuous": ("#009e73", "->"),
}


def _kind(network: Network, group: Group) -> str:
    if not group.carries_spikes:
        return "continuous"
    model, ports = network.population(group.post).model, np.asarray(group.ports())
    conductances = [model.ports[at] for at in range(len(model.ports)) if (ports == at).any()]
    conductances = [name for name in conductances if name in model.conductance_ports]
    if set(conductances) - {"exc", "inh"}:
        return "other receptor"
    bounds = group.plasticity.weight_bounds() if group.plasticity else None
    extremes = [np.asarray(each) for each in bounds or [group.weight]]
    inhibits = "inh" in conductances or any((each < 0).any() for each in extremes)
    excites = "exc" in conductances if conductances else any((x > 0).any() for x in extremes)
    return "excitatory" if not inhibits else "both signs" if excites else "inhibitory"


def _layout(network: Network) -> dict[str, Point]:
    """A row from left to right if the populations form a chain, and else a ring."""
    order = {name: at for at, name in enumerate(network.names)}
    jumps = [abs(order[x.pre] - order[x.post]) for x in network.synapses.values()]
    if max(jumps, default=0) <= 1 and len(order) <= 6:
        return {name: np.array([1.7 * at, 0.0]) for name, at in order.items()}
    radius = max(0.8 / np.sin(np.pi / len(order)), 1.1)
    angles = np.pi - 2 * np.pi * np.arange(len(order)) / len(order)
    return dict(zip(order, radius * _towards(angles).T, strict=True))


def _towards(angle: float | np.ndarray) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def _loop(centre: Point, angle: float) -> tuple[Path, Point]:
    """A path out of a population and back into it, and a point just beyond it."""
    reach = _RADIUS + 0.5
    corners = [(_RADIUS, 0.45), (reach, 0.55), (reach, -0.55), (1.06 * _RADIUS, -0.45)]
    points = np.array([centre + far * _towards(angle + turn) for far, turn in corners])
    return Path(points, [Path.MOVETO, *[Path.CURVE4] * 3]), centre + 1.03 * reach * _towards(angle)


def _arc(source: Point, target: Point, bend: float) -> tuple[Path, Point]:
    """A path between two populations that bends to its left, and a point beside its middle."""
    along = (target - source) / np.linalg.norm(target - source)
    left = np.array([-along[1], along[0]])
    middle = (source + target) / 2 + bend * left
    first, last = (
        end + 1.06 * _RADIUS * (middle - end) / np.linalg.norm(middle - end)
        for end in (source, target)
    )
    path = Path([first, middle, last], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    return path, (first + 2 * middle + last) / 4 + 0.2 * left


def _draw_groups(
    ax: Axes, network: Network, places: dict[str, Point], outward: dict[str, float]
) -> list[Line2D]:
    """Draw an arrow for each group, and return the entries of the legend."""
    pairs = Counter((group.pre, group.post) for group in network.synapses.values())
    drawn, entries = Counter[tuple[str, str]](), {}
    most = max(map(len, network.synapses.values()), default=1) or 1
    for name, group in network.synapses.items():
        kind, pair = _kind(network, group), (group.pre, group.post)
        if group.pre == group.post:
            turn = (drawn[pair] - (pairs[pair] - 1) / 2) * min(1.15, 4 / pairs[pair])
            path, middle = _loop(places[group.pre], outward[group.pre] - turn)
        else:
            bend = (0.3 if len(places) < 6 else 0.17) * (pair[::-1] in pairs) + 0.42 * drawn[pair]
            path, middle = _arc(places[group.pre], places[group.post], bend)
        drawn[pair] += 1
        (tint, head), width = _KINDS[kind], 0.5 + 1.8 * (len(group) / most) ** 0.5
        arrow = FancyArrowPatch(
            path=path,
            arrowstyle="-[,widthB=0.35,lengthB=0" if head == "-[" else head,
            mutation_scale=12,
            color=tint,
            linewidth=width,
            linestyle=(0, (2.5, 1.2)) if group.learns else "-",
            gid=name,
        )
        ax.add_patch(arrow)
        entries[kind] = Line2D([], [], color=tint, label=kind)
        if group.learns:
            entries["learns"] = Line2D([], [], color="0.2", linestyle="--", label="learns")
        if len(network.synapses) <= _MOST_NAMED_GROUPS:
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
            text = f"{as_text(name)}\n{len(group):,}"
            ax.annotate(
                text, tuple(middle), ha="center", va="center", size=SMALL, color=tint, bbox=backing
            )
    return [entries[key] for key in (*_KINDS, "learns") if key in entries]


def network_diagram(network: Network, *, ax: Axes | None = None) -> Axes:
    """A diagram with a circle for each population, and an arrow for each synapse group and input.

    An arrow's colour says whether it excites or inhibits, and its width grows with the number of
    synapses. It is dashed if the weights learn. Up to 12 groups are labelled with name and number.

    Args:
        network: The network.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {type(network).__name__}")
    places = _layout(network)
    points = np.array(list(places.values()))
    is_row = not points[:, 1].any()
    outward = {n: np.pi / 2 if is_row else float(np.arctan2(y, x)) for n, (x, y) in places.items()}
    low, high = points.min(axis=0) - (1.1, 1.0), points.max(axis=0) + np.array([1.1, 1.0])
    width, height = (high - low) * min(1.5, 9 / (high - low).max())
    ax = axes_or_new(ax, max(width, 4), height + 0.4)
    for name, place in places.items():
        ax.add_patch(Circle(tuple(place), _RADIUS, facecolor="0.95", edgecolor=GREY))
        text = f"{as_text(name)}\n{network.population(name).size:,}"
        ax.annotate(text, tuple(place), ha="center", va="center", size=SMALL + (len(name) < 9))
        if inputs := [as_text(each) for each in network.stimuli(name)]:
            way = _towards(-np.pi / 2 if is_row else outward[name] + 1.05)
            ax.annotate(
                "\n".join(
                    inputs if len(inputs) < 4 else [*inputs[:2], f"and {len(inputs) - 2} more"]
                ),
                tuple(place + _RADIUS * way),
                tuple(place + (_RADIUS + 0.42) * way),
                ha="center",
                va="center",
                size=SMALL,
                color="#7a5200",
                arrowprops={"arrowstyle": "-|>", "color": "#d99a00", "shrinkA": 0},
            )
    if entries := _draw_groups(ax, network, places, outward):
        ax.legend(
            handles=entries,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.02),
            ncols=3,
            fontsize=SMALL,
            frameon=False,
        )
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax
