"""Showing users' names as text, never as markup: in a terminal, a figure or a notebook's table."""

from collections.abc import Sequence
from html import escape

_MOST_ROWS = 50
# Without these classes, a notebook would typeset whatever lies between two dollar signs.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def plain(text: object) -> str:
    """Text with its escape codes and other unprintable characters spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def html_text(text: object) -> str:
    """Text that a notebook shows letter for letter."""
    return f'<span class="{_NO_MATHEMATICS}">{escape(plain(text))}</span>'


def _row(tag: str, cells: Sequence[object]) -> str:
    joined = "".join(f"<{tag}>{escape(plain(cell))}</{tag}>" for cell in cells)
    return f"<tr>{joined}</tr>"


def html_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """A table of the first rows and the number of the others, or nothing if there is no row."""
    if not rows:
        return ""
    body = [_row("td", row) for row in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        body.append(_row("td", [f"and {len(rows) - _MOST_ROWS:,} more"]))
    return f"<table><thead>{_row('th', headings)}</thead><tbody>{''.join(body)}</tbody></table>"


def html_summary(title: str, *tables: str) -> str:
    """A title over some tables."""
    heading = f"<strong>{escape(plain(title))}</strong>"
    return f'<div class="{_NO_MATHEMATICS}">{heading}{"".join(tables)}</div>'
