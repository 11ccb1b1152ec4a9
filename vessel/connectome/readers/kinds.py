"""The column of worm tables that tells chemical synapses from gap junctions and the rest."""

from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Bool

from vessel.errors import InputError
from vessel.tables import DataTable, column_key

_WORDS = {
    "chemical": "chemical chem chemical_synapse c s sp send send_joint send_poly synapse cs aa ad "
    "da dd axo_dendritic axo_axonic dendro_dendritic dendro_axonic",
    "electrical": "electrical electric elec electrical_synapse e ej gj gap gapjunction "
    "gap_junction gap_junctions gap_jn electric_junction electrical_junction",
    "received": "r rp receive receive_joint receive_poly",
    "muscle": "nmj neuromuscular_junction",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}


def are_kinds(texts: Collection[str]) -> bool:
    """Whether every one of these cells names a kind of synapse."""
    return bool(texts) and all(column_key(text) in _KINDS for text in texts)


def holds_kinds(table: DataTable, at: int) -> bool:
    """Whether a column of any heading gives each row's kind, even if a few are unfamiliar."""
    sample = [column_key(text) in _KINDS for text in table.sample(at)]
    if not sample or 2 * sum(sample) < len(sample):
        return False
    texts = [column_key(text) for text in table.labels(at)[0].tolist()]
    # Letters alone may be sides or the like.
    sure = {_KINDS[t] for t in texts if t in _KINDS and (len(t) > 2 or t in ("ej", "gj"))}
    return bool(sure - {"chemical"} or (sure and are_kinds(texts)))


def _remedy(heading: str, texts: list[str], kinds: list[str]) -> str:
    if all(text.lower().startswith(("exc", "inh")) or text.lower() in ("e", "i") for text in texts):
        return f"if these are signs, use --column sign={heading} (in Python, `columns`)"
    if set(kinds) <= {"", "chemical"}:
        return 'to read every row as chemical, use --column kind= (in Python, columns={"kind": ""})'
    familiar = ",".join(text for text, kind in zip(texts, kinds, strict=True) if kind)
    return f"correct it, or keep the other rows with --where '{heading}={familiar}' (or `where`)"


def classify(
    table: DataTable, roles: Mapping[str, int], notes: list[str]
) -> tuple[DataTable, Bool[np.ndarray, " rows"]]:
    """The rows that are synapses between cells, and which of them are gap junctions."""
    texts, codes = table.labels(roles["kind"])
    kinds = np.array([_KINDS.get(column_key(text), "") for text in texts.tolist()], str)
    if (kinds == "").any():
        remedy = _remedy(table.headings[roles["kind"]], texts.tolist(), kinds.tolist())
        table.refuse(
            (kinds == "")[codes],
            lambda row: (
                f"the kind of synapse is {texts[codes[row]].item()!r}, not chemical or "
                f"electrical; {remedy}"
            ),
        )
    chemical, gap, received, muscle = ((kinds == kind)[codes] for kind in _WORDS)
    # "E" beside "I" would have been refused, but alone it may mean excitatory.
    if {column_key(text) for text in texts.tolist()} == {"e"}:
        raise InputError(
            f"{table.name}: the kind 'E' may mean electrical or excitatory; use --column kind=, "
            "and --gap-junctions if it is electrical"
        )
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
