"""Tables with one row for each neuron."""

import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Shaped

from vessel.connectome.assembly import NeuronRows
from vessel.connectome.attributes import TEXT_ATTRIBUTES, is_known, standard
from vessel.connectome.readers.headings import NEURON_HEADINGS, ColumnNames, find_columns
from vessel.errors import InputError
from vessel.tables import DataTable

# Micrometres per unit, by the headings of the id and of the position that a publisher uses.
_UNITS = {
    ("root_id", "position"): ((1e-3, 1e-3, 1e-3), "nm"),
    ("root_id", "pos_x"): ((4e-3, 4e-3, 4e-2), "voxels of 4, 4 and 40 nm"),
    ("root_id", "soma_x"): ((4e-3, 4e-3, 4e-2), "voxels of 4, 4 and 40 nm"),
    ("bodyid", "somalocation"): ((8e-3, 8e-3, 8e-3), "voxels of 8 nm"),
}
_POSITION_ROLES = ("position", "x", "y", "z")
# Squares of distances must fit in float32.
_FARTHEST = 1e18


def read_neuron_table(table: DataTable, given: ColumnNames) -> NeuronRows:
    """The ids of a table, with every other column as an attribute."""
    if "left_id" in table and "right_id" in table and "id" not in given:
        return _read_homologues(table, given)
    roles = _roles(table, given)
    if "id" not in roles:
        if table.has_header and table.columns[0] and len(table.columns) > 1:
            raise InputError(
                f"{table.name}: no column is known to hold the ids; call it id, or name it with "
                f"--neuron-column id=NAME (in Python, `neuron_columns`), from "
                + ", ".join(map(repr, table.headings[:20]))
            )
        roles["id"] = 0
    if not table.has_header and len(roles) < len(table.columns) and not given:
        raise InputError(f"{table.name}: has no header to say what its columns are; add one")
    notes = list(table.notes)
    columns = _attributes(table, roles, notes)
    return _one_row_each(table, table.ids(roles["id"]), columns, notes)


def _roles(table: DataTable, given: ColumnNames) -> dict[str, int]:
    # FlyWire's annotations use "cell_class" for a finer level than that of "super_class".
    if "cell_class" in table and "super_class" in table:
        given = {"cell_class": "super_class", **given}
    return find_columns(table, NEURON_HEADINGS, given)


def _attributes(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> dict[str, np.ndarray]:
    columns = {role: table.text(at) for role, at in roles.items() if role in TEXT_ATTRIBUTES}
    hidden = {roles.get("id")}
    if "position" in roles or roles.keys() >= set("xyz"):
        columns["position"] = _positions(table, roles, notes)
        hidden.update(roles.get(role) for role in _POSITION_ROLES)
    for at, key in enumerate(table.columns if table.has_header else ()):
        if key and at not in hidden and roles.get(key) != at:
            name = {"cell_class": "class"}.get(key, key)
            if name in columns or name in (*NEURON_HEADINGS, "provenance"):
                name = f"listed_{key}"
            columns[name] = _numbers_or_text(table, table.position(key))
    _derive_flywire(columns)
    return columns


def _numbers_or_text(table: DataTable, at: int) -> Shaped[np.ndarray, " rows"]:
    try:
        numbers = table.numbers(at, allow_blank=True)
    except InputError:
        return table.text(at)
    # Large whole numbers are other ids, whose digits a float would lose.
    if np.isnan(numbers).all() or np.nanmax(np.abs(numbers)) >= 2**53:
        return table.text(at)
    return numbers


def _derive_flywire(columns: dict[str, np.ndarray]) -> None:
    """FlyWire has the labels and the region under headings of its own."""
    text = {name: column for name, column in columns.items() if column.dtype.kind == "U"}
    finer = text.get("sub_class", text.get("cell_sub_class"))
    if finer is not None and "cell_class" in text and "class" in text:
        label = np.where(finer != "", finer, text["class"])
        names, codes = np.unique(text["cell_class"], return_inverse=True)
        classes = np.array([standard("cell_class", name) for name in names.tolist()], str)[codes]
        for kind in ("sensory", "motor"):
            columns.setdefault(f"{kind}_label", np.where(classes == kind, label, ""))
    if "group" in text and "nt_type" in text:
        # A group such as "ME.LO" names the main input neuropil and then the main output one.
        regions = [group.split(".")[0].replace("NO_CONS", "") for group in text["group"].tolist()]
        columns.setdefault("region", np.array(regions, str))


def _positions(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> Float[np.ndarray, "rows 3"]:
    if "position" in roles:
        position = np.full((len(table), 3), np.nan)
        for row, text in enumerate(table.text(roles["position"]).tolist()):
            numbers = re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", text)
            if len(numbers) == 3:
                position[row] = numbers
            elif text.lower() not in ("", "na", "nan", "none"):
                raise InputError(f"{table.place(row)}: the position {text!r} is not three numbers")
    else:
        position = np.stack([table.numbers(roles[axis], allow_blank=True) for axis in "xyz"], 1)
    too_far = (np.abs(position) > _FARTHEST).any(axis=1)
    table.refuse(too_far, lambda _: f"the position has a coordinate beyond {_FARTHEST:g}")
    heading = table.columns[roles["position" if "position" in roles else "x"]]
    scale, unit = _UNITS.get((table.columns[roles.get("id", 0)], heading), ((1, 1, 1), "µm"))
    notes.append(f"{table.name}: positions are taken to be in {unit}.")
    return position * scale


def _one_row_each(
    table: DataTable,
    ids: Shaped[np.ndarray, " rows"],
    columns: dict[str, np.ndarray],
    notes: list[str],
) -> NeuronRows:
    distinct, first, group = np.unique(ids, return_index=True, return_inverse=True)
    if len(distinct) < len(ids):
        notes.append(f"{table.name}: rows that repeat an id: {len(ids) - len(distinct):,}.")
    merged = {}
    for name, column in columns.items():
        if name == "position":
            # Codex marks several points on a neuron, each in a row of its own.
            known = is_known(name, column)
            sums = [np.bincount(group[known], axis, len(distinct)) for axis in column[known].T]
            counts = np.bincount(group[known], minlength=len(distinct))
            merged[name] = (np.array(sums) / np.where(counts, counts, np.nan)).T
            continue
        differs = (column != column[first][group]) & (column == column)
        if not differs.any():
            merged[name] = column[first]
        elif name in TEXT_ATTRIBUTES:
            row = int(differs.argmax())
            raise InputError(
                f"{table.place(row)}: the id {ids[row].item()!r} has another {name} than in "
                f"{table.place(int(first[group[row]]))}"
            )
        else:
            notes.append(f"{table.name}: {name!r} is not used; it has several values for an id.")
    return NeuronRows(table.name, distinct, merged, notes)


def _read_homologues(table: DataTable, given: ColumnNames) -> NeuronRows:
    """The larva's annotations have one row for each left and right pair of neurons."""
    sides = ("left", "right")
    rows = [np.flatnonzero(np.strings.lower(table.text(f"{s}_id")) != "no pair") for s in sides]
    ids = [table.take(at).ids(f"{side}_id") for side, at in zip(sides, rows, strict=True)]
    both, notes = table.take(np.concatenate(rows)), list(table.notes)
    columns = _attributes(both, _roles(both, given), notes)
    del columns["left_id"], columns["right_id"]
    columns["side"] = np.repeat(sides, [len(at) for at in rows])
    every = np.concatenate([side for side in ids if len(side)] or ids)
    columns["side"] = np.where(
        np.isin(every, np.intersect1d(ids[0], ids[1])), "midline", columns["side"]
    )
    return _one_row_each(both, every, columns, notes)
