"""The tables `[gap_junctions.NAME]` and `[couplings.NAME]`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vessel.errors import InputError
from vessel.experiment.neurons import Cells
from vessel.experiment.section import Section
from vessel.experiment.synapses import read_synapses
from vessel.synapses.coupling import Coupling, GapJunctions
from vessel.synapses.group import Synapses

if TYPE_CHECKING:
    from vessel.connectome import Connectome

# For each kind: its table, its own keys, and its further keys with a connectome.
COUPLINGS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "gap_junctions": (GapJunctions, ("variable",), ()),
    "couplings": (Coupling, ("value", "port"), ("value", "port", "only")),
}


def read_coupling(
    table: str,
    section: Section,
    cells: Mapping[str, Cells],
    connectomes: Mapping[str, "Connectome"],
    dt: float,
) -> Coupling | GapJunctions:
    """One table of the kind `table`, whose wiring has the keys of `[synapses.NAME]`."""
    kind, own, with_connectome = COUPLINGS[table]
    if kind is Coupling:
        section.need("value")
    if "connectome" in section:
        section.allow("pre", "post", "connectome", "weight", *with_connectome)
        section.choice("pre", cells)
        if section.need("post") != section.need("pre"):
            raise InputError("with a connectome, pre and post must be the same population")
        options = {key: section.need(key, str) for key in with_connectome if key in section}
        connectome, weight = section.choice("connectome", connectomes), section.parameter("weight")
        return kind.from_connectome(connectome, section.need("pre"), weight=weight, **options)
    for key in ("delay", "plasticity", "sources", "port"):
        if key in section and key not in own:
            raise InputError(f"{table} cannot have {key}; remove that key")
    wiring = {key: value for key, value in section.values.items() if key not in own}
    groups = read_synapses(Section(wiring | {"delay": dt}, section.folder), {}, cells, {}, dt)("")
    (synapses,) = groups.values()
    assert isinstance(synapses, Synapses)
    options = {key: section.need(key, str) for key in own if key in section}
    return kind(synapses.pre, synapses.post, synapses.connect, weight=synapses.weight, **options)
