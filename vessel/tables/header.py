"""Telling titles, the header and the data apart in the first rows of a table."""

import re
from collections.abc import Sequence, Set
from functools import lru_cache
from itertools import pairwise, zip_longest

from vessel.tables.cells import MISSING_WORDS, SPREADSHEET_ERROR

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")


@lru_cache(maxsize=2**14)
def column_key(heading: str) -> str:
    """A heading without its letter case, padding or punctuation: `Pre ID ` becomes `pre_id`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def label_key(label: str) -> str:
    """A name, less what R and MATLAB change in a heading: `X101` for `101`, `A.L` for `A-L`."""
    return re.sub(r"[\W_]", ".", re.sub(r"^x(?=[\W\d_])", "", label.casefold()))


def count_known(row: Sequence[str], known: Set[str]) -> int:
    """How many of the expected headings stand in this row."""
    return len({column_key(cell) for cell in set(row)} & known)


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number in some country's spelling."""
    return _NUMBER.fullmatch(cell) is not None


def find_start(
    rows: Sequence[Sequence[str]], known: Set[str], header: bool | None
) -> tuple[int, bool | None]:
    """Which of these non-blank rows is the first of the table, and whether it is a header.

    The answer is None for a row of unfamiliar words above more words, which could be either.
    `header` is the answer, if it is given.
    """
    filled = [sum(map(bool, row)) for row in rows]
    if header is False:
        return next((i for i, n in enumerate(filled) if n > 1), 0), False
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
    # One familiar word after a number is more likely a value, such as "x" or "cell".
    is_named = hits[first] > is_number(rows[first][0])
    return first, header or is_named or _is_header(rows[first], rows[first + 1 :])


def _is_title(row: Sequence[str], width: int) -> bool:
    cells = [cell for cell in row if cell]
    if row[0] in ("", "#") and all(row[1:width]) and len(row) >= width > 1:
        # These are headings beside a column of row names.
        return False
    is_comment = cells[0].startswith("#") and not re.match(SPREADSHEET_ERROR, cells[0])
    return is_comment or (2 * len(cells) <= width and not any(map(is_number, cells)))


def _is_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool | None:
    if not any(map(is_number, row)):
        return True if any(any(map(is_number, other)) for other in below) else None
    if not below or is_number(row[0]):
        return False
    # What is left is a row of numbers after a corner cell: the top of a matrix, or a named edge.
    if not row[0]:
        return any(other[0] for other in below)
    return all(is_number(other[0]) for other in below) and below[0][0] in row[1:]


def heads_groups(upper: Sequence[str], lower: Sequence[str], known: Set[str]) -> bool:
    """Whether the row above a header names groups of its columns, which it needs to be clear."""
    if sum(map(bool, upper)) < 2 or any(map(is_number, upper)):
        return False
    named = [column_key(cell) for cell in lower if cell]
    fills_gap = any(
        column_key(top) in known and not low for top, low in zip(upper, lower, strict=False)
    )
    return fills_gap or (len(set(named)) < len(named) and count_known(upper, known) > 0)


def continues_header(
    upper: Sequence[str], lower: Sequence[str], below: Sequence[Sequence[str]], known: Set[str]
) -> bool:
    """Whether the row below a header holds more headings, and no data."""
    if not below or list(upper) == list(lower) or any(map(is_number, (*upper, *lower))):
        return False
    columns = [[cell for cell in column if cell] for column in zip_longest(*below)]
    new = [
        (cell, column)
        for cell, column in zip(lower, columns, strict=False)
        if cell.lower() not in MISSING_WORDS and cell not in column
    ]
    tops_numbers = any(column and all(map(is_number, column)) for _, column in new)
    n_known = count_known([cell for cell, _ in new], known)
    # A merged cell is saved as a heading followed by blanks, or by copies of itself.
    pairs = zip(pairwise(upper), lower[1:], strict=False)
    has_groups = any(low and top in ("", before) for (before, top), low in pairs)
    return (has_groups and (tops_numbers or n_known > 1)) or (tops_numbers and n_known > 0)


def join_headings(upper: Sequence[str], lower: Sequence[str], known: Set[str]) -> list[str]:
    """One heading for each column of a header of two rows: both parts, or the familiar one."""
    groups: list[str] = []
    for top, low in zip_longest(upper, lower, fillvalue=""):
        groups.append(top or (groups[-1] if groups and low else ""))
    headings = []
    for top, low in zip_longest(groups, lower, fillvalue=""):
        heading = f"{top} {low}".strip()
        if column_key(heading) not in known:
            if column_key(top) in known:
                is_whole = groups.count(top) == 1 or column_key(low) in (
                    "id",
                    "name",
                    "cell",
                    "neuron",
                )
                heading = top if is_whole else heading
            elif column_key(low) in known and lower.count(low) == 1:
                heading = low
        headings.append(heading)
    return headings
