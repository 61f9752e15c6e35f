"""What the reader understood of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vamlab.errors import counted, listing
from vamlab.results import Display


def name_rows(rows: object) -> str:
    """Return "row 3" or "rows 3, 8"."""
    numbers = list(rows)  # type: ignore[call-overload]
    return f"row{'' if len(numbers) == 1 else 's'} {listing(numbers)}"


@dataclass(frozen=True, repr=False)
class ReadReport:
    """The columns used, the rows skipped by reason, and the columns ignored with the reason."""

    columns: Mapping[str, str] = field(default_factory=dict)
    skipped: Mapping[str, tuple[int | str, ...]] = field(default_factory=dict)
    ignored: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        """Return the report as sentences."""
        used = ", ".join(f"{role} from {name!r}" for role, name in self.columns.items())
        return [
            f"Read {used}.",
            *self.remarks,
            *(
                f"Skipped {counted(len(rows), 'row')} ({reason}): {name_rows(rows)}."
                for reason, rows in self.skipped.items()
            ),
            *(f"Ignored column {name!r}: {reason}." for name, reason in self.ignored.items()),
        ]

    def __repr__(self) -> str:
        return "\n".join(self.lines())

    def _repr_html_(self) -> str:
        first, *rest = self.lines()
        return Display(first, None, rest, label="").html()
