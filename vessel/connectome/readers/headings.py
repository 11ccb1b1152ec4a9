"""The headings under which published tables keep each thing, most specific first."""

from collections.abc import Mapping

from vessel.errors import InputError, unknown
from vessel.tables import DataTable, column_key

ColumnNames = Mapping[str, str | int | None]

_ENDS = (
    "pre_root_id:post_root_id pre_pt_root_id:post_pt_root_id presynaptic_id:postsynaptic_id "
    "bodyid_pre:bodyid_post body_pre:body_post bodyid_x:bodyid_y neuron_1:neuron_2 pre:post "
    "pre_id:post_id pre_neuron:post_neuron pre_cell:post_cell pre_skid:post_skid "
    "presynaptic:postsynaptic presynaptic_neuron:postsynaptic_neuron source_id:target_id "
    "source:target origin:target source_neuron:target_neuron src:dst src:tgt source:destination "
    "from:to sender:receiver upstream:downstream cell_1:cell_2"
)
_TRANSMITTER = (
    "transmitter nt_type neurotransmitter consensus_nt top_nt predicted_nt predicted_nt_type nt"
)
_COUNT = (
    "contacts syn_count synapses nbr connectivity synapse_count n_synapses num_synapses "
    "n_syn n_contacts number_of_connections count synapse_weight weight weights"
)
_ID = (
    "root_id pt_root_id bodyid neuron_id id skid skeleton_id body root_783 cell_id neuron "
    "cell cell_name name"
)

EDGE_HEADINGS = {
    "pre": [pair.split(":")[0] for pair in _ENDS.split()],
    "post": [pair.split(":")[1] for pair in _ENDS.split()],
    "contacts": _COUNT.split(),
    "kind": ["synapse_type", "connection_type", "edge_type", "type", "kind"],
    "transmitter": _TRANSMITTER.split(),
    "sign": ["sign", "excitatory"],
    "region": ["neuropil", "roi", "region"],
    "delay": ["delay", "delay_ms", "axonal_delay_ms"],
    "plasticity": ["plasticity", "plasticity_tag"],
}

NEURON_HEADINGS = {
    "id": _ID.split(),
    "cell_class": ["cell_class", "super_class", "class"],
    "cell_type": ["cell_type", "primary_type", "type"],
    "transmitter": _TRANSMITTER.split(),
    "region": ["region", "neuropil", "roi"],
    "side": ["side", "soma_side", "hemisphere", "root_side"],
    "sensory_label": ["sensory_label"],
    "motor_label": ["motor_label"],
    "morphology_hash": ["morphology_hash"],
    "position": ["position", "soma_location"],
    **{axis: [axis, f"{axis}_um", f"pos_{axis}", f"soma_{axis}"] for axis in "xyz"},
}

_FAMILIES = {
    "pre_root_id": "FlyWire Codex",
    "pre_pt_root_id": "FlyWire release",
    "presynaptic_id": "Shiu et al. 2024",
    "bodyid_pre": "neuPrint",
    "neuron_1": "WormAtlas",
}


def known_headings(headings: Mapping[str, list[str]], given: ColumnNames) -> set[str]:
    """Every heading that may mark a row as the header."""
    named = {column_key(name) for name in given.values() if name and isinstance(name, str)}
    usual = {name for names in headings.values() for name in names}
    return named | usual | {name.replace("_", "") for name in usual}


def find_columns(
    table: DataTable, headings: Mapping[str, list[str]], given: ColumnNames
) -> dict[str, int]:
    """The position of each role's column. `given` names or numbers it, or says there is none."""
    found = {}
    for role, name in given.items():
        if role not in headings:
            raise unknown("column role", role, headings)
        if isinstance(name, int) and not 0 <= name < len(table.columns):
            raise InputError(f"{table.name}: has no column at position {name}, counting from 0")
        if not isinstance(name, str | int | None):
            raise InputError(f"the column for {role} must be a heading or a position, not {name!r}")
        if name is not None and name != "":
            found[role] = table.position(name)
    if not table.has_header:
        return found
    squeezed = {key.replace("_", ""): key for key in table.columns}
    for role in headings:
        for heading in headings[role] if role not in given else ():
            key = squeezed.get(heading.replace("_", ""))
            if key is not None and table.position(key) not in found.values():
                found[role] = table.position(key)
                break
    return found


def family(table: DataTable, roles: Mapping[str, int]) -> str:
    """The name of the layout that an edge table has."""
    return _FAMILIES.get(table.columns[roles["pre"]], "edge list")
