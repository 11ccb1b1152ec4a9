"""The headings under which published tables keep each thing, most specific first."""

import re
from collections.abc import Mapping

from vessel.errors import InputError, unknown
from vessel.tables import DataTable, column_key
from vessel.tables.header import is_number
from vessel.tables.table import RepeatedHeading

ColumnNames = Mapping[str, str | int | None]

_ENDS = (
    "pre_root_id:post_root_id pre_pt_root_id:post_pt_root_id presynaptic_id:postsynaptic_id "
    "bodyid_pre:bodyid_post body_pre:body_post bodyid_x:bodyid_y neuron_1:neuron_2 pre:post "
    "pre_id:post_id pre_neuron:post_neuron pre_cell:post_cell pre_skid:post_skid "
    "presynaptic:postsynaptic presynaptic_neuron:postsynaptic_neuron source_id:target_id "
    "source:target origin:target source_neuron:target_neuron src:dst src:tgt source:destination "
    "from:to sender:receiver upstream:downstream cell_1:cell_2 from_id:to_id "
    "presyn:postsyn pre_name:post_name source_cell:target_cell presynaptic_cell:postsynaptic_cell "
    "pre_skeleton_id:post_skeleton_id pre_body:post_body pre_bodyid:post_bodyid"
)
_TRANSMITTER = (
    "transmitter nt_type neurotransmitter consensus_nt top_nt predicted_nt predicted_nt_type nt "
    "neurotransmitter_predicted neurotransmitter_s source_nt"
)
_COUNT = (
    "contacts syn_count synapses nbr connectivity synapse_count n_synapses num_synapses "
    "n_syn n_contacts number_of_connections count synapse_weight weight weights edge_weight"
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
    "cell_type": ["cell_type", "primary_type", "type", "primary_cell_type"],
    "transmitter": _TRANSMITTER.split(),
    "region": ["region", "neuropil", "roi"],
    "side": ["side", "soma_side", "hemisphere", "root_side"],
    "sensory_label": ["sensory_label"],
    "motor_label": ["motor_label"],
    "morphology_hash": ["morphology_hash"],
    "position": ["root_position_nm", "position", "soma_location", "nucleus_position_nm"],
    "sign": ["sign"],
    **{axis: [axis, f"{axis}_um", f"pos_{axis}", f"soma_{axis}"] for axis in "xyz"},
}

# As spreadsheets, pandas and R label the sums around a table.
TOTALS = ("total", "totals", "grand_total", "sum", "all")

_FAMILIES = {
    "pre_root_id": "FlyWire Codex",
    "pre_pt_root_id": "FlyWire release",
    "presynaptic_id": "Shiu et al. 2024",
    "bodyid_pre": "neuPrint",
    "body_pre": "Janelia flat connectome",
    "neuron_1": "WormAtlas",
}


def is_position(name: str | int | None) -> bool:
    """Whether a column is given by a number."""
    return isinstance(name, int) or (isinstance(name, str) and name.strip().isdecimal())


def are_default(table: DataTable) -> bool:
    """Whether the headings are the 0, 1, 2 or V1, V2, V3 that pandas and R give unnamed columns."""
    has_index = bool(table.headings) and not table.headings[0]
    names = table.headings[has_index:]
    start = re.fullmatch(r"(?i)(|V|X|Var|col(?:umn)?[ _]?)([01])", names[0]) if names else None
    if not table.has_header or start is None or start[0] == "1":
        return False
    is_counted = names == tuple(f"{start[1]}{int(start[2]) + n}" for n in range(len(names)))
    return is_counted and (not has_index or all(map(is_number, table.sample(0))))


def known_headings(headings: Mapping[str, list[str]], given: ColumnNames) -> set[str]:
    """Every heading that may mark a row as the header."""
    named = {
        column_key(name)
        for name in given.values()
        if name and isinstance(name, str) and not is_position(name)
    }
    usual = {name for names in headings.values() for name in names}
    return named | usual | {name.replace("_", "") for name in usual}


def find_columns(
    table: DataTable, headings: Mapping[str, list[str]], given: ColumnNames
) -> dict[str, int]:
    """The position of each role's column. `given` names or numbers it, or says there is none."""
    found = {}
    numbers = [name for name in given.values() if isinstance(name, str) and is_position(name)]
    numbers_are_headings = all(number in table for number in numbers)
    option = "--neuron-column" if "id" in headings else "--column"

    def position(role: str, heading: str) -> int:
        try:
            return table.position(heading)
        except RepeatedHeading as error:
            if "id" in headings and role not in ("id", "transmitter", "sign"):
                # The wiring does not depend on the choice, and the other column is kept too.
                return table.columns.index(column_key(heading))
            raise InputError(
                f"{error}; choose with {option} {role}=NUMBER, or use none with {option} {role}="
            ) from None

    for role, name in given.items():
        if role not in headings:
            raise unknown("column role", role, headings)
        if not isinstance(name, str | int | None):
            raise InputError(f"the column for {role} must be a heading or a position, not {name!r}")
        if isinstance(name, int) or (name in numbers and not numbers_are_headings):
            first = int(isinstance(name, str))
            found[role] = int(name or 0) - first
            if not 0 <= found[role] < len(table.columns):
                raise InputError(
                    f"{table.name}: has no column at position {name}, counting from {first}"
                )
        elif name:
            found[role] = position(role, name)
    if not table.has_header:
        return found
    squeezed = {key.replace("_", ""): key for key in table.columns}
    for role in headings:
        for heading in headings[role] if role not in given else ():
            key = squeezed.get(heading.replace("_", ""))
            if key is not None and table.columns.index(key) not in found.values():
                found[role] = position(role, key)
                break
    return found


def family(table: DataTable, roles: Mapping[str, int]) -> str:
    """The name of the layout that an edge table has."""
    return _FAMILIES.get(table.columns[roles["pre"]], "edge list")
