"""Telling titles, the header and the data apart in the first rows of a table."""

import re
from collections.abc import Sequence, Set

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")


def column_key(heading: str) -> str:
    """A heading without its letter case, padding or punctuation: `Pre ID ` becomes `pre_id`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def count_known(row: Sequence[str], known: Set[str]) -> int:
    """How many of the expected headings stand in this row."""
    return len({column_key(cell) for cell in row} & known)


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in some country's spelling."""
    return _NUMBER.fullmatch(cell) is not None


def find_start(rows: Sequence[Sequence[str]], known: Set[str]) -> tuple[int, bool | None]:
    """Which of these non-blank rows is the first of the table, and whether it is a header.

    The answer is None for a row of unfamiliar words above more words, which could be either.
    """
    filled = [sum(map(bool, row)) for row in rows]
    is_wide = max(filled) > 1
    hits = [count_known(row, known) for row in rows]
    first = 0
    while first < len(rows) - 1 and hits[first] < 2 and _is_title(rows[first], max(filled)):
        first += 1
    best = max(range(first, len(rows)), key=hits.__getitem__)
    # Full rows above a header are data, as in two files joined, and must not pass for titles.
    if (hits[best] >= 2 or not is_wide) and hits[best] > hits[first]:
        above = range(first, best)
        if not any(filled[i] >= filled[best] and any(map(is_number, rows[i])) for i in above):
            return best, True
    return first, bool(hits[first]) or _is_header(rows[first], rows[first + 1 :])


def _is_title(row: Sequence[str], width: int) -> bool:
    cells = [cell for cell in row if cell]
    return cells[0].startswith("#") or (2 * len(cells) <= width and not any(map(is_number, cells)))


def _is_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool | None:
    if not any(map(is_number, row)):
        return True if any(any(map(is_number, other)) for other in below) else None
    if not below or is_number(row[0]):
        return False
    # What is left is a row of numbers after a corner cell: the top of a matrix, or a named edge.
    if not row[0]:
        return any(other[0] for other in below)
    return all(is_number(other[0]) for other in below) and below[0][0] in row[1:]
