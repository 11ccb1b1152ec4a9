"""Tables with one row for each neuron."""

import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Shaped

from vessel.connectome.assembly import EdgeRows, NeuronRows
from vessel.connectome.attributes import TEXT_ATTRIBUTES, is_known, standard
from vessel.connectome.readers.headings import NEURON_HEADINGS, ColumnNames, find_columns
from vessel.connectome.readers.neuron_ids import find_id_column, label_matrix, rows_with_ids
from vessel.errors import InputError
from vessel.tables import DataTable

_NM, _FLYWIRE_VOXEL = ((1e-3, 1e-3, 1e-3), "nm"), ((4e-3, 4e-3, 4e-2), "voxels of 4, 4 and 40 nm")
# Micrometres per unit, by a heading that tells the publisher and the heading of the position.
_UNITS = {
    (r"banc_\d+_id", r"(root_|nucleus_)?position"): (
        (4e-3, 4e-3, 45e-3),
        "voxels of 4, 4 and 45 nm",
    ),
    (".*", ".*_nm"): _NM,
    ("root_id", "position"): _NM,
    ("root_id", "(pos|soma)_x"): _FLYWIRE_VOXEL,
    ("body_?id|body", "(to)?soma_?location"): ((8e-3, 8e-3, 8e-3), "voxels of 8 nm"),
}
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
_NO_POSITION = re.compile(r"(?i)([\s,\[\]()]|nan|na|none|null)*")
# Squares of distances must fit in float32.
_FARTHEST = 1e18


def read_neuron_table(table: DataTable, given: ColumnNames, edges: EdgeRows) -> NeuronRows:
    """The ids of a table, with every other column as an attribute.

    The neurons of `edges` take these ids if they have only the numbers of a matrix's rows.
    """
    if "left_id" in table and "right_id" in table and "id" not in given:
        return _read_homologues(table, given)
    roles, notes = _roles(table, given), list(table.notes)
    if "id" not in given or "id" not in roles:
        roles["id"] = find_id_column(table, roles.get("id"), edges.neurons.ids, notes)
    if not table.has_header and len(roles) < len(table.columns) and not given:
        raise InputError(
            f"{table.name}: has no header to say what its columns are; add one, or number them, as "
            "in --neuron-column id=1 --neuron-column cell_type=2 (in Python, `neuron_columns`)"
        )
    table, ids = rows_with_ids(table, roles["id"], notes)
    if edges.is_numbered:
        label_matrix(edges, table, ids, notes)
    return _one_row_each(table, ids, _attributes(table, roles, notes), notes)


def _roles(table: DataTable, given: ColumnNames) -> dict[str, int]:
    # FlyWire's annotations use "cell_class" for a finer level than that of "super_class".
    if "cell_class" in table and "super_class" in table:
        given = {"cell_class": "super_class", **given}
    return find_columns(table, NEURON_HEADINGS, given)


def _attributes(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> dict[str, np.ndarray]:
    columns = {role: table.text(at) for role, at in roles.items() if role in TEXT_ATTRIBUTES}
    if "sign" in roles:
        columns["sign"] = _numbers_or_text(table, roles["sign"])
    hidden = {roles.get("id")}
    if found := _find_positions(table, roles, notes):
        columns["position"], used = found
        hidden.update(used)
    for at, key in enumerate(table.columns if table.has_header else ()):
        if not key or at in hidden:
            continue
        if earlier := table.columns[:at].count(key):
            if table.is_copy(at, table.columns.index(key)):
                continue
            key = f"{key}_{earlier + 1}"
        name = {"cell_class": "class"}.get(key, key)
        if name in columns or name in (*NEURON_HEADINGS, "provenance"):
            name = f"listed_{key}"
        try:
            if roles.get(key) != at or key == "position":
                columns[name] = _numbers_or_text(table, at)
        except InputError:
            notes.append(
                f"{table.name}: {table.headings[at]!r} is not used; it is not numbers or text."
            )
    if unnamed := [
        str(at + 1)
        for at, key in enumerate(table.columns)
        if at and not (key and table.has_header) and at not in roles.values() and table.is_text
    ]:
        notes.append(f"{table.name}: columns without a heading are not used: {', '.join(unnamed)}.")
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
    group = text.get("top_in_out_region", text.get("group") if "nt_type" in text else None)
    if group is not None:
        # A group such as "ME.LO" names the main input neuropil and then the main output one.
        regions = [name.split(".")[0].replace("NO_CONS", "") for name in group.tolist()]
        columns.setdefault("region", np.array(regions, str))


def _find_positions(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> tuple[Float[np.ndarray, "rows 3"], list[int]] | None:
    """Each row's position in µm, if the table has any, and the columns that are used up by it."""
    at, position = roles.get("position"), None
    if at is not None:
        position = _triples(table, at, is_sure=True)
        if position is None:
            notes.append(
                f"{table.name}: {table.headings[at]!r} is not three numbers, so no position."
            )
    if position is None and roles.keys() >= set("xyz"):
        at = roles["x"]
        position = np.stack([table.numbers(roles[axis], allow_blank=True) for axis in "xyz"], 1)
    for other in range(len(table.columns)):
        if position is None and table.holds_lists(other):
            at, position = other, _triples(table, other, is_sure=False)
    if position is None or at is None:
        return None
    too_far = (np.abs(position) > _FARTHEST).any(axis=1)
    table.refuse(too_far, lambda _: f"the position has a coordinate beyond {_FARTHEST:g}")
    id_heading = table.columns[roles.get("id", 0)]
    publishers = [id_heading, *(key for key in table.columns if key.startswith("banc_"))]
    scale, unit = next(
        (
            found
            for (publisher, heading), found in _UNITS.items()
            if re.fullmatch(heading, table.columns[at])
            and any(re.fullmatch(publisher, key) for key in publishers)
        ),
        ((1, 1, 1), "µm"),
    )
    notes.append(
        f"{table.name}: positions, from {table.headings[at]!r}, are taken to be in {unit}."
    )
    return position * scale, [at, *(roles[axis] for axis in "xyz" if axis in roles)]


def _triples(table: DataTable, at: int, is_sure: bool) -> Float[np.ndarray, "rows 3"] | None:
    """A column of three numbers in each cell, or None if it holds something else."""
    try:
        texts = table.text(at)
    except InputError:
        return None
    position, counts = np.full((len(table), 3), np.nan), np.zeros(len(table), int)
    for row, text in enumerate(texts.tolist()):
        numbers = _NUMBER.findall(text)
        counts[row] = len(numbers)
        if len(numbers) == 3:
            position[row] = numbers
    others = np.flatnonzero(counts != 3)
    is_bad = np.zeros(len(table), bool)
    is_bad[others] = [not _NO_POSITION.fullmatch(text) for text in texts[others].tolist()]
    if not is_sure:
        return (
            None
            if is_bad.any()
            or len(others) == len(table)
            or re.search("[a-df-zA-DF-Z]", texts[counts == 3][0])
            else position
        )
    if is_bad.any() and not np.isin(counts, (2, 3)).any():
        return None
    table.refuse(
        is_bad,
        lambda row: (
            f"the position {texts[row].item()!r} is not three numbers; correct it, or do "
            "without positions with --neuron-column position="
        ),
    )
    return position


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
        is_needed = name in (*TEXT_ATTRIBUTES, "sign")
        filled, chosen = column == column, first
        if is_needed and len(distinct) < len(ids):
            # A merged cell is saved in the first of its rows only, so a blank contradicts nothing.
            filled &= column.astype(str) != ""
            chosen, rows = first.copy(), np.flatnonzero(filled)[::-1]
            chosen[group[rows]] = rows
        differs = (column != column[chosen][group]) & filled
        if not differs.any():
            merged[name] = column[chosen]
        elif is_needed:
            row = int(differs.argmax())
            raise InputError(
                f"{table.place(row)}: the id {ids[row].item()!r} has another {name} than in "
                f"{table.place(int(chosen[group[row]]))}; correct it, or do without the column "
                f"with --neuron-column {name}="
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
