"""The column of worm tables that tells chemical synapses from gap junctions and the rest."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from vessel.errors import InputError
from vessel.tables import Table, column_key

_WORDS = {
    "chemical": "chemical chem chemical_synapse s sp send synapse cs aa ad da dd axo_dendritic "
    "axo_axonic dendro_dendritic dendro_axonic",
    "electrical": "electrical electric elec electrical_synapse ej gj gap gapjunction gap_junction",
    "received": "r rp receive",
    "muscle": "nmj",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}


def is_kind(text: str) -> bool:
    """Whether a cell names a kind of synapse."""
    return column_key(text) in _KINDS


def classify(
    table: Table, roles: Mapping[str, int], notes: list[str]
) -> tuple[Table, Bool[np.ndarray, " rows"]]:
    """The rows that are synapses between cells, and which of them are gap junctions."""
    texts, codes = table.labels(roles["kind"])
    for code, text in enumerate(texts.tolist()):
        if not is_kind(text):
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)))}: the kind of synapse is {text!r}, "
                "not chemical or electrical; to read every row as chemical, use --column kind= "
                '(in Python, columns={"kind": ""})'
            )
    kinds = np.array([_KINDS[column_key(text)] for text in texts.tolist()], str)
    chemical, gap, received, muscle = ((kinds == kind)[codes] for kind in _WORDS)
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
    table: Table,
    roles: Mapping[str, int],
    sent: Bool[np.ndarray, " rows"],
    received: Bool[np.ndarray, " rows"],
) -> int:
    if "contacts" in roles:
        received = received & (table.counts(roles["contacts"]) > 0)
    one, other = (np.strings.upper(table.text(roles[end])) + "\t" for end in ("pre", "post"))
    return len(np.setdiff1d((other + one)[received], (one + other)[sent]))
