"""What the user has said about the file that holds the wiring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from vessel.connectome.readers.headings import ColumnNames
from vessel.errors import InputError, unknown

RowFilter = Mapping[str, str | int | Sequence[str | int]]

_LAYOUTS = ("edges", "matrix")


@dataclass(frozen=True)
class EdgeOptions:
    """The arguments of `read_connectome` that concern the edges. None leaves one to the file."""

    part: str | None = None
    layout: str | None = None
    columns: ColumnNames = field(default_factory=dict)
    synapse_columns: Sequence[str] = ()
    where: RowFilter = field(default_factory=dict)
    header: bool | None = None
    transpose: bool | None = None
    gap_junctions: bool | None = None
    weights: bool | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, *_LAYOUTS):
            raise unknown("layout", self.layout, _LAYOUTS)
        for name in ("header", "transpose", "gap_junctions", "weights"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"`{name}` must be True or False, not {value!r:.60}")
        if not isinstance(self.where, Mapping):
            raise InputError(f"`where` must map headings to values, not be {self.where!r:.60}")

    def require_no_columns(self, name: str) -> None:
        """Refuse the options of a list of edges, for a file that is a matrix."""
        if self.columns or self.synapse_columns or self.where:
            raise InputError(
                f"{name}: is a matrix, which has no columns to name, keep or filter by"
            )
