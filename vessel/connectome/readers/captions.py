"""The direction of a matrix, from the words such as Pre and Post that stand around it."""

from collections.abc import Iterable
from typing import NamedTuple

from vessel.errors import InputError
from vessel.tables import column_key


def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


# These two also stand in any sentence, so there they count only together.
_PREPOSITIONS = ("from", "to")
_PRE = _set_of("pre presyn presynaptic source sources src from sender sending upstream origin")
_POST = _set_of(
    "post postsyn postsynaptic target targets dst to receiver receiving downstream destination"
)
_ENDS = _PRE | _POST
_AXES = {"row": "rows", "rows": "rows"} | dict.fromkeys(
    _set_of("col cols column columns"), "columns"
)
_FILLERS = _set_of(
    "a an the is are in on as each and synaptic neuron neurons cell cells partner partners id ids "
    "name names type class body bodyid root pt skid represent represents"
)


class Caption(NamedTuple):
    """A cell outside a matrix. Its labels are in row 0 and column 0; those before are negative."""

    row: int
    column: int
    text: str


def _words(text: str) -> list[str]:
    if "↓" in text:
        text = text.replace("↓", " rows ").replace("→", " columns ")
    return [word for word in column_key(text).split("_") if word and word not in _FILLERS]


def names_an_end(text: str) -> bool:
    """Whether a cell says no more than "presynaptic", "target" or the like."""
    words = _words(text)
    return bool(words) and _ENDS.issuperset(words)


def presynaptic_axis(name: str, captions: Iterable[Caption]) -> tuple[str, str] | None:
    """Whether captions put the presynaptic neurons in "rows" or "columns", and one that does."""
    votes: dict[str, str] = {}
    in_corner: list[tuple[Caption, str]] = []
    is_unclear = False
    for caption in captions:
        words = _words(caption.text)
        said = _said_outright(words)
        if names_an_end(caption.text):
            is_corner = caption.row <= 0 and caption.column <= 0
            if len({word in _PRE for word in words}) > 1:
                # "Pre / post" in the corner names the rows first.
                said = [(words[0], "rows")] if is_corner else []
            elif is_corner:
                in_corner.append((caption, words[0]))
            else:
                said = [(words[0], "columns" if caption.column > 0 else "rows")]
        votes |= {_axis_of_pre(end, axis): caption.text for end, axis in said}
    if in_corner and not votes:
        # The word that lies nearest to the labels of the rows is about them.
        caption, end = max(in_corner, key=lambda each: each[0].row - each[0].column)
        votes = {_axis_of_pre(end, "rows"): caption.text}
        is_unclear = caption.row < 0 and len({word in _PRE for _, word in in_corner}) == 1
    if is_unclear or len(votes) > 1:
        raise InputError(
            f"{name}: the captions {', '.join(map(repr, votes.values()))} leave the direction "
            "unclear; use --transpose if the columns are presynaptic, or --no-transpose if the "
            "rows are (in Python, transpose=True or False)"
        )
    return next(iter(votes.items()), None)


def _axis_of_pre(end: str, axis: str) -> str:
    return axis if end in _PRE else {"rows": "columns", "columns": "rows"}[axis]


def _said_outright(words: list[str]) -> list[tuple[str, str]]:
    """Each end with its axis, as in "columns are presynaptic" or "from row to column"."""
    said, at = [], 0
    while at < len(words) - 1:
        one, other = words[at : at + 2]
        end, axis = (other, one) if one in _AXES else (one, other)
        if end in _ENDS and axis in _AXES:
            said.append((end, _AXES[axis]))
            at += 1
        at += 1
    return [] if len(said) == 1 and said[0][0] in _PREPOSITIONS else said
