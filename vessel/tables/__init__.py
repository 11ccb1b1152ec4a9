"""The one place that reads tables, as people, spreadsheets and other programs save them."""

from vessel.tables.header import column_key
from vessel.tables.reader import list_parts, read_table
from vessel.tables.table import DataTable

__all__ = ["DataTable", "column_key", "list_parts", "read_table"]
