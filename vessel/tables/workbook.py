"""Excel workbooks. A sheet is written out as CSV text, so that one parser reads both."""

import csv
import io
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from vessel.errors import InputError
from vessel.tables import limits


class Workbook(ABC):
    """An open Excel file. `sheets` names those of its sheets that hold anything."""

    sheets: list[str]
    _name: str

    @abstractmethod
    def _rows(self, sheet: str, most_rows: int | None = None) -> Iterator[Sequence[Any]]: ...

    def as_csv(self, sheet: str, most_rows: int | None = None) -> bytes:
        """A sheet as comma-separated text with one line for each of its rows."""
        with self._reading():
            rows = [[_cell_text(cell) for cell in row] for row in self._rows(sheet, most_rows)]
        width = max(map(len, rows), default=0)
        self._check_cells(width * len(rows))
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            row + [""] * (width - len(row)) for row in rows
        )
        return text.getvalue().encode(errors="replace")

    def _check_cells(self, n_cells: int) -> None:
        if n_cells > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"{self._name}: a sheet is over the limit of {limits.MAX_SHEET_CELLS:,} cells"
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except InputError:
            raise
        # The libraries let the errors of their XML and zip layers through, and they share no base.
        except Exception as error:
            raise InputError(f"{self._name}: the workbook is damaged or locked ({error})") from None


class XlsxWorkbook(Workbook):
    """A workbook in the format that Excel has used since 2007."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        import openpyxl

        self._name = name
        with self._reading():
            self._book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            self.sheets = [
                sheet.title
                for sheet in self._book.worksheets
                if any(cell is not None for row in self._rows(sheet.title) for cell in row)
            ]

    def _rows(self, sheet: str, most_rows: int | None = None) -> Iterator[Sequence[Any]]:
        # Some programs record a wrong size, and openpyxl would stop at it.
        self._book[sheet].reset_dimensions()
        n_cells = 0
        for row in self._book[sheet].iter_rows(max_row=most_rows, values_only=True):
            self._check_cells(n_cells := n_cells + max(len(row), 1))
            yield row


class OldWorkbook(Workbook):
    """An xls file, as WormAtlas publishes."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        import xlrd

        self._name = name
        stream.seek(0)
        with self._reading():
            self._book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
        self.sheets = [sheet.name for sheet in self._book.sheets() if sheet.nrows]

    def _rows(self, sheet: str, most_rows: int | None = None) -> Iterator[Sequence[Any]]:
        cells = self._book.sheet_by_name(sheet)
        return map(cells.row_values, range(cells.nrows)[:most_rows])


def _cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    # A number cell keeps 15 digits. In this spelling a longer one is refused as an id.
    if isinstance(cell, int | float) and abs(cell) >= 1e15:
        return f"{cell:.14E}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())
