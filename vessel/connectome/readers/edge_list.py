"""Tables with one row for each edge: FlyWire's, neuPrint's, the worm's and plain ones."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Int32

from vessel.arrays.blocks import map_on_threads
from vessel.connectome.assembly import EdgeRows, NeuronRows, unite_ids
from vessel.connectome.attributes import SPELLINGS, UNKNOWN, standard
from vessel.connectome.pairs import Column, Labels, renumber
from vessel.connectome.readers.headings import TOTALS, find_columns
from vessel.connectome.readers.kinds import are_kinds, classify, holds_kinds
from vessel.connectome.readers.options import EdgeOptions
from vessel.connectome.readers.weights import as_weights, refuse_unless_weights
from vessel.connectome.signs import read_signs
from vessel.connectome.synapse_columns import plasticity_tag
from vessel.errors import InputError, unknown
from vessel.tables import DataTable, column_key
from vessel.tables.header import is_number

_PROBABILITIES = ("ach_avg", "da_avg", "gaba_avg", "glut_avg", "oct_avg", "ser_avg")
_NEURON_COLUMNS = {"type": "cell_type", "instance": "instance"}
_LABEL_PARSERS: dict[str, Callable[[str], str]] = {
    "transmitter": lambda text: "" if (name := standard("transmitter", text)) == UNKNOWN else name,
    "region": lambda text: "" if text.lower() in ("notprimary", "unasgd", "none", "nan") else text,
    "plasticity": plasticity_tag,
}


def read_edge_list(table: DataTable, roles: dict[str, int], options: EdgeOptions) -> EdgeRows:
    """The rows of a table whose columns have these roles. A kind that is found joins `roles`."""
    notes, extra = list(table.notes), options.synapse_columns
    filtered_by = find_columns(
        table, {name: [] for name in options.where}, {name: name for name in options.where}
    )
    used = {*roles.values(), *map(table.position, extra), *filtered_by.values()}
    if "kind" not in roles and "kind" not in options.columns:
        for at in sorted(set(range(len(table.columns))) - set(roles.values())):
            if holds_kinds(table, at):
                roles["kind"] = at
                used.add(at)
                break
    table = _without_total(table, roles, notes)
    for name, at in filtered_by.items():
        table = _rows_with(table, at, options.where[name], notes)
    is_gap: np.ndarray | np.bool_ = np.False_
    if "kind" in roles:
        table, is_gap = classify(table, roles, notes)
    (starts, pre), (ends, post) = map_on_threads(table.distinct_ids, (roles["pre"], roles["post"]))
    if _lists_partners(starts, ends):
        notes.append("A cell that lists several targets is a row for each of them.")
        partners = [
            [name.strip() for name in end.split(",") if name.strip()] or [end]
            for end in ends.tolist()
        ]
        copies = np.repeat(np.arange(len(table)), np.array([len(each) for each in partners])[post])
        is_gap = np.broadcast_to(is_gap, len(table))[copies]
        ends, post = np.unique([name for at in post for name in partners[at]], return_inverse=True)
        table, pre, post = table.take(copies), pre[copies], post.astype(np.int32)
    ids, positions = unite_ids([starts, ends])
    renumber(pre, positions[0])
    renumber(post, positions[1])

    columns = _role_columns(table, roles)
    if "transmitter" not in roles and all(name in table for name in _PROBABILITIES):
        columns["transmitter"] = _likeliest_transmitter(table)
        used.update(map(table.position, _PROBABILITIES))
        notes.append("Each row's transmitter is the one with the highest predicted probability.")
    for name in extra:
        if column_key(name) in (*roles, "provenance", "sign", "delay", "transmitter", "region"):
            raise InputError(
                f"{table.name}: {name!r} has a meaning of its own; give it in `columns`"
            )
        numeric = is_numeric(table, name)
        columns[column_key(name)] = table.numbers(name) if numeric else Labels(*table.labels(name))
    neurons = NeuronRows(table.name, ids, _neuron_columns(table, len(ids), pre, post, used), notes)

    # A column without a heading is an index if it is the first, or if pandas put it in Parquet.
    unnamed = [
        at for at, key in enumerate(table.headings) if not key and (not at or not table.is_text)
    ]
    unused = [at for at in range(len(table.columns)) if at not in used and at not in unnamed]
    rows = EdgeRows(neurons, pre, post, np.ones(0, np.int32), columns, is_gap, table.place)
    if "contacts" in roles:
        _read_contacts(table, roles["contacts"], options.weights, rows)
    else:
        if "contacts" not in options.columns or options.weights:
            _refuse_unused_numbers(table, unused, options.weights)
        notes.append("No column counts contacts, so each row is one contact.")
        rows.contacts = np.ones(len(table), np.int32)
    if unused:
        notes.append(f"Columns not used: {', '.join(_name(table, at) for at in unused)}.")
    return rows


def _lists_partners(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Whether targets with commas, such as "AVAL,AVAR", are the partners of a polyadic synapse."""
    if ends.dtype.kind != "U" or not (lists := [end for end in ends.tolist() if "," in end]):
        return False
    names = {*starts.astype(str).tolist(), *ends.tolist()}
    # A name may have a comma of its own, and then its parts are no names, and it may be a source.
    are_lists = [any(part.strip() in names for part in end.split(",")) for end in lists]
    return 2 * sum(are_lists) > len(lists) and not any(
        "," in str(start) for start in starts.tolist()
    )


def _name(table: DataTable, at: int) -> str:
    """How a column is named in an option: by its heading, or else by its number."""
    key = table.columns[at]
    return table.headings[at] if key and table.columns.count(key) == 1 else str(at + 1)


def _without_total(table: DataTable, roles: Mapping[str, int], notes: list[str]) -> DataTable:
    """The table less a last row of sums."""
    if not table.is_text or len(table) < 2:
        return table
    last = [column_key(cell) for cell in table.row(len(table) - 1)]
    ends = [last[roles["pre"]], last[roles["post"]]]
    if not all(end in ("", *TOTALS) for end in ends) or not set(last) & set(TOTALS):
        return table
    notes.append(f"{table.place(len(table) - 1)}: is taken to hold sums, and is left out.")
    return table.take(np.arange(len(table) - 1))


def _rows_with(table: DataTable, at: int, wanted: object, notes: list[str]) -> DataTable:
    texts, codes = table.labels(at)
    values = [str(value) for value in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    for value in values:
        if value not in texts:
            raise InputError(f"{table.name}: {unknown(table.headings[at], value, texts.tolist())}")
    kept = np.flatnonzero(np.isin(texts, values)[codes])
    notes.append(f"Rows left out by their {_name(table, at)!r}: {len(table) - len(kept):,}.")
    return table.take(kept)


def plain_roles(table: DataTable, named: Mapping[str, int], options: EdgeOptions) -> dict[str, int]:
    """The roles in a table without a header: those named, two ids, and what the cells imply."""
    roles = dict(named)
    free = [at for at, key in enumerate(table.columns) if key and at not in named.values()]
    if ends := [end for end in ("pre", "post") if end not in options.columns]:
        roles |= dict(zip(ends, free, strict=False))
        free = free[len(ends) :]
        table.notes += (
            f"There is no header, so the first columns are taken as {' and '.join(ends)}.",
        )
    if options.columns:
        return roles
    claimed = {*options.where, *options.synapse_columns}
    guesses = {at: _role_of_cells(table, at) for at in free if table.headings[at] not in claimed}
    if len(table.columns) == 3 and guesses.get(2) == "region":
        guesses[2] = "contacts"
    for role in dict.fromkeys(guesses.values()):
        first, *others = (at for at, guess in guesses.items() if guess == role)
        # Any words may be regions, so they are taken for those only in a table like FlyWire's.
        if role == "region" and (
            others or "kind" in guesses.values() or "contacts" not in guesses.values()
        ):
            continue
        if others:
            raise InputError(
                f"{table.name}: has no header, and column {table.headings[first]} or "
                f"{table.headings[others[0]]} could hold the {role}; add a header, or say which "
                f"with --column {role}=NUMBER (in Python, `columns`)"
            )
        roles[role] = first
    return roles


def _role_of_cells(table: DataTable, at: int) -> str:
    names, codes = table.labels(at)
    texts = [text for text in names.tolist() if text]
    if _look_like_numbers(texts):
        return "contacts"
    if are_kinds(texts) or holds_kinds(table, at):
        return "kind"
    transmitters = SPELLINGS["transmitter"].values()
    is_known = np.array([standard("transmitter", name) in transmitters for name in names.tolist()])
    filled = codes[(names != "")[codes]]
    return "transmitter" if 2 * is_known[filled].sum() >= len(filled) else "region"


def _look_like_numbers(texts: Sequence[str]) -> bool:
    """Whether at least half of some cells are numbers, as counts with a few remarks are."""
    return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)


def is_numeric(table: DataTable, column: str | int) -> bool:
    """Whether a column holds numbers, and nothing else but blanks."""
    try:
        return bool(np.isfinite(table.numbers(column, allow_blank=True)).any())
    except InputError:
        return False


def _read_contacts(table: DataTable, at: int, weights: bool | None, rows: EdgeRows) -> None:
    """Fill in the contacts of `rows`, and its weights if the column holds those."""
    if not weights:
        try:
            rows.contacts = table.counts(at)
            return
        except InputError as error:
            may_be_weights = not table.has_header or "weight" in table.columns[at]
            refuse_unless_weights(table.numbers(at), weights if may_be_weights else False, error)
    rows.contacts, columns = as_weights(values := table.numbers(at), rows.neurons.notes)
    if isinstance(given := rows.columns.get("sign"), np.ndarray):
        table.refuse(
            (values < 0) & (given >= 0), lambda _: "the weight is negative, and the sign is not"
        )
        columns["sign"] = given
    rows.columns |= columns
    rows.is_weighted = True


def _refuse_unused_numbers(table: DataTable, unused: list[int], weights: bool | None) -> None:
    names = [
        repr(_name(table, at))
        for at in unused
        if _look_like_numbers(table.sample(at)) or is_numeric(table, at)
    ]
    if weights:
        raise InputError(f"{table.name}: name the column of weights with --column contacts=NAME")
    if names:
        raise InputError(
            f"{table.name}: it is unclear whether {' or '.join(names[:5])} counts contacts; "
            "name the column with --column contacts=NAME, or count each row as one contact with "
            '--column contacts= (in Python, columns={"contacts": NAME or ""})'
        )


def _role_columns(table: DataTable, roles: Mapping[str, int]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for role, parse in _LABEL_PARSERS.items():
        if role in roles:
            names, codes = table.parsed(roles[role], parse)
            columns[role] = Labels.of(names)[codes]
    if "sign" in roles:
        columns["sign"] = sign = read_signs(table, roles["sign"])
        if table.columns[roles["sign"]] == "excitatory" and not sign.all():
            # In a column that answers "excitatory?", 0 means no.
            sign[sign == 0] = -1
    if "delay" in roles:
        columns["delay"] = delay = table.numbers(roles["delay"])
        bad = (delay <= 0) | (delay > np.finfo(np.float32).max)
        table.refuse(bad, lambda row: f"a delay must be positive, not {delay[row]:g} ms")
    return columns


def _likeliest_transmitter(table: DataTable) -> Labels:
    names, codes, best = [""], np.zeros(len(table), np.int32), np.zeros(len(table))
    for column in _PROBABILITIES:
        probability = table.numbers(column, allow_blank=True)
        codes[probability > best] = len(names)
        names.append(standard("transmitter", column.removesuffix("_avg")))
        best = np.fmax(best, probability)
    return Labels(np.array(names), codes).renamed(names)


def _neuron_columns(
    table: DataTable,
    n_neurons: int,
    pre: Int32[np.ndarray, " rows"],
    post: Int32[np.ndarray, " rows"],
    used: set[int],
) -> dict[str, np.ndarray]:
    """neuPrint repeats the type and the instance of both neurons in every row."""
    attributes = {}
    for stem, attribute in _NEURON_COLUMNS.items():
        if f"{stem}_pre" in table and f"{stem}_post" in table:
            values = np.full(n_neurons, "", object)
            for heading, end in ((f"{stem}_post", post), (f"{stem}_pre", pre)):
                labels = Labels(*table.labels(heading))
                filled = (labels.names != "")[labels.codes]
                values[end[filled]] = labels.names.astype(object)[labels.codes[filled]]
                used.add(table.position(heading))
            attributes[attribute] = values.astype(str)
    return attributes
