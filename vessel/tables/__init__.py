"""The one place that reads tables, as people, spreadsheets and other programs save them."""

from vessel.tables.header import column_key
from vessel.tables.reader import DataFile, open_file, read_table
from vessel.tables.table import DataTable

__all__ = ["DataFile", "DataTable", "column_key", "open_file", "read_table"]
