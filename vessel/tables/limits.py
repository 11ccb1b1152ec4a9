"""How large a table may be. The whole fly brain is 17 million rows and under 1 GiB of text."""

from vessel.errors import InputError

MAX_BYTES = 8 * 2**30
MAX_ROWS = 500_000_000
MAX_COLUMNS = 50_000
MAX_SHEET_CELLS = 50_000_000
MAX_GRAPH_BYTES = 2**29
# Real tables shrink 5 to 20 times. A gzip file doesn't state its size, so without this rule a
# small file could only be refused after it had filled MAX_BYTES of memory.
MAX_RATIO = 200
RATIO_APPLIES_FROM = 2**30


def check_bytes(name: str, unpacked: int, packed: int | None = None) -> None:
    """Refuse a file that is too large, or that grows implausibly as it is unpacked."""
    size = f"{unpacked / 2**30:.1f} GiB"
    if unpacked > MAX_BYTES:
        raise InputError(f"{name}: holds {size} or more; the limit is {MAX_BYTES // 2**30} GiB")
    if packed is not None and unpacked > max(RATIO_APPLIES_FROM, MAX_RATIO * packed):
        raise InputError(
            f"{name}: unpacks to {size} or more, which is over the limit of {MAX_RATIO} times "
            "its packed size; if it is a real table, unpack it first"
        )


def check_graph_bytes(name: str, size: int) -> None:
    """Refuse a GraphML or GML file that is too large, since each edge becomes a Python object."""
    if size > MAX_GRAPH_BYTES:
        raise InputError(
            f"{name}: is over the limit of {MAX_GRAPH_BYTES // 2**20} MiB for a graph file; save "
            "its edges as CSV or Parquet"
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or columns."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise InputError(f"{name}: has {count:,} {what}; the limit is {limit:,}")
