"""Numbers of edges that are not counts of contacts, since they are fractional or signed."""

import numpy as np
from jaxtyping import Float64, Int32

from vessel.connectome.pairs import MAX_CONTACTS, Column
from vessel.errors import InputError


def are_counts(values: Float64[np.ndarray, " rows"]) -> bool:
    """Whether every one of these could be a number of contacts."""
    return bool(((values >= 0) & (values <= MAX_CONTACTS) & (values == np.floor(values))).all())


def refuse_unless_weights(
    values: Float64[np.ndarray, " rows"], weights: bool | None, error: InputError
) -> None:
    """Raise `error`, which says why these are no counts, unless they are surely weights."""
    if are_counts(values):
        raise error
    # A few such values among counts are more likely to be mistakes.
    is_sure = 2 * np.count_nonzero(values != np.floor(values)) > np.count_nonzero(values)
    if weights is False or not is_sure:
        raise InputError(
            f"{error}. If these are weights and not counts of contacts, use --weights (in Python, "
            "weights=True)"
        )


def as_weights(
    values: Float64[np.ndarray, " rows"], notes: list[str]
) -> tuple[Int32[np.ndarray, " rows"], dict[str, Column]]:
    """One contact for each value but zero, and the synapse columns `weight` and any `sign`."""
    columns: dict[str, Column] = {"weight": np.abs(values)}
    if (values < 0).any():
        columns["sign"] = np.where(values < 0, -1, 1).astype(np.int8)
    notes.append(
        "The values are read as weights, so each is one contact. Its size is in the synapse column "
        "'weight', and a negative one inhibits."
    )
    return (values != 0).astype(np.int32), columns
