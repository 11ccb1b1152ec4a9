"""Tables with one row for each edge: FlyWire's, neuPrint's, the worm's and plain ones."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Int32

from vessel.arrays.blocks import map_on_threads
from vessel.connectome.assembly import EdgeRows, NeuronRows, unite_ids
from vessel.connectome.attributes import SPELLINGS, UNKNOWN, standard
from vessel.connectome.pairs import Column, Labels, renumber
from vessel.connectome.signs import read_signs
from vessel.connectome.synapse_columns import plasticity_tag
from vessel.errors import InputError
from vessel.tables import DataTable, column_key

_PROBABILITIES = ("ach_avg", "da_avg", "gaba_avg", "glut_avg", "oct_avg", "ser_avg")
_NEURON_COLUMNS = {"type": "cell_type", "instance": "instance"}
_WORDS = {
    "chemical": "chemical chem chemical_synapse s sp send synapse cs aa ad da dd axo_dendritic "
    "axo_axonic dendro_dendritic dendro_axonic",
    "electrical": "electrical electric elec electrical_synapse ej gj gap gapjunction gap_junction",
    "received": "r rp receive",
    "muscle": "nmj",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_LABEL_PARSERS: dict[str, Callable[[str], str]] = {
    "transmitter": lambda text: "" if (name := standard("transmitter", text)) == UNKNOWN else name,
    "region": lambda text: "" if text.lower() in ("notprimary", "unasgd", "none", "nan") else text,
    "plasticity": plasticity_tag,
}


def read_edge_list(
    table: DataTable, roles: Mapping[str, int], extra: Sequence[str], may_count_rows: bool
) -> EdgeRows:
    """The rows of a table whose columns have these roles, with the `extra` columns kept."""
    notes = list(table.notes)
    is_gap: np.ndarray | np.bool_ = np.False_
    if "kind" in roles:
        table, is_gap = _classify(table, roles, notes)
    (starts, pre), (ends, post) = map_on_threads(table.distinct_ids, (roles["pre"], roles["post"]))
    ids, positions = unite_ids([starts, ends])
    renumber(pre, positions[0])
    renumber(post, positions[1])

    used = {*roles.values(), *map(table.position, extra)}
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

    unused = [at for at, key in enumerate(table.columns) if key and at not in used]
    contacts = _contacts(table, roles, [] if may_count_rows else unused, notes)
    if unused:
        notes.append(f"Columns not used: {', '.join(table.headings[at] for at in unused)}.")
    return EdgeRows(neurons, pre, post, contacts, columns, is_gap, table.place)


def plain_roles(table: DataTable) -> dict[str, int]:
    """The roles in a table without a header: two ids, then columns that their cells give away."""
    roles = {"pre": 0, "post": 1}
    for at in range(2, len(table.columns)):
        role = _role_of_cells(table, at) if len(table.columns) > 3 else "contacts"
        if role in roles:
            raise InputError(
                f"{table.name}: has no header, and column {roles[role] + 1} or {at + 1} could hold "
                f"the {role}; add a header, or say which with `columns` (--column)"
            )
        roles[role] = at
    if len(roles) > 2 and "contacts" not in roles:
        raise InputError(f"{table.name}: has no header, and no column of counts; add a header")
    return roles


def _role_of_cells(table: DataTable, at: int) -> str:
    texts = [text for text in table.labels(at)[0].tolist() if text]
    if texts and all(text[0] in "+-0123456789" and text.lower() != "5ht" for text in texts):
        return "contacts"
    if texts and all(column_key(text) in _KINDS for text in texts):
        return "kind"
    transmitters = SPELLINGS["transmitter"].values()
    is_transmitter = all(standard("transmitter", text) in transmitters for text in texts)
    return "transmitter" if is_transmitter else "region"


def is_numeric(table: DataTable, column: str | int) -> bool:
    """Whether a column holds numbers, and nothing else but blanks."""
    try:
        return bool(np.isfinite(table.numbers(column, allow_blank=True)).any())
    except InputError:
        return False


def _contacts(
    table: DataTable, roles: Mapping[str, int], unused: list[int], notes: list[str]
) -> Int32[np.ndarray, " rows"]:
    if "contacts" in roles:
        try:
            return table.counts(roles["contacts"])
        except InputError as error:
            if table.columns[roles["contacts"]] not in ("weight", "weights"):
                raise
            raise InputError(
                f"{error}. If these are weights and not counts of contacts, give the table to "
                'synapses as their edges, or use --column contacts= (columns={"contacts": ""})'
            ) from None
    if candidates := [repr(table.headings[at]) for at in unused if is_numeric(table, at)]:
        raise InputError(
            f"{table.name}: it is unclear whether {' or '.join(candidates[:5])} counts contacts; "
            "name the column with --column contacts=NAME, or count each row as one contact with "
            '--column contacts= (in Python, columns={"contacts": NAME or ""})'
        )
    notes.append("No column counts contacts, so each row is one contact.")
    return np.ones(len(table), np.int32)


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


def _kind(text: str) -> str:
    if column_key(text) not in _KINDS:
        raise InputError(
            f"the kind of synapse is {text!r}, not chemical or electrical; to read every row as "
            'chemical, use --column kind= (in Python, columns={"kind": ""})'
        )
    return _KINDS[column_key(text)]


def _classify(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> tuple[DataTable, Bool[np.ndarray, " rows"]]:
    """The rows that are synapses between cells, and which of them are gap junctions."""
    kinds, codes = table.parsed(roles["kind"], _kind)
    chemical, gap, received, muscle = ((kinds.astype(str) == kind)[codes] for kind in _WORDS)
    if muscle.any():
        # WormAtlas writes "NMJ" in place of a target, since it does not know the muscle.
        named = muscle & (np.strings.upper(table.text(roles["post"])) != "NMJ")
        chemical |= named
        if n_unnamed := int((muscle & ~named).sum()):
            notes.append(f"Rows to unnamed muscles (NMJ) are left out: {n_unnamed:,}.")
    if received.any():
        notes.append(
            "Rows of received synapses (R, Rp) repeat the sent ones, and are left out: "
            f"{received.sum():,}."
        )
        if n_alone := _count_unsent(table, roles, chemical, received):
            notes.append(f"Pairs listed as received but never as sent, and left out: {n_alone:,}.")
    if (kept := chemical | gap).all():
        return table, gap
    return table.take(np.flatnonzero(kept)), gap[kept]


def _count_unsent(
    table: DataTable,
    roles: Mapping[str, int],
    sent: Bool[np.ndarray, " rows"],
    received: Bool[np.ndarray, " rows"],
) -> int:
    if "contacts" in roles:
        received = received & (table.counts(roles["contacts"]) > 0)
    one, other = (np.strings.upper(table.text(roles[end])) + "\t" for end in ("pre", "post"))
    return len(np.setdiff1d((other + one)[received], (one + other)[sent]))
