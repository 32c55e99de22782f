"""The options that say how a table is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from jaxland.errors import InputError

_CHOICES = {
    "units": ("us", "metric"),
    "screen": ("default", "none"),
    "date_order": (None, "mdy", "dmy", "ymd"),
    "decimal": (None, "point", "comma"),
}


@dataclass(frozen=True)
class Reading:
    """How to read a table. An option left at None is detected from the file.

    Attributes:
        units: Square feet and miles, or square metres and kilometres.
        columns: The file's own header for any of our column names.
        screen: Whether to set aside sales that do not look like market sales.
        date_order: The order of month, day and year in a date such as 01/02/03.
        decimal: The decimal mark, which settles numbers such as 1,234.
        encoding: The encoding of a text file that has no byte-order mark, such as cp1250.
        sheet: The name of the sheet to read from a workbook.
    """

    units: Literal["us", "metric"] = "us"
    columns: Mapping[str, str] = field(default_factory=dict)
    screen: Literal["default", "none"] = "default"
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                option, allowed = name.replace("_", "-"), " or ".join(filter(None, choices))
                raise InputError(f"--{option} cannot be {value!r}. Use {allowed}.")
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(name, str) and name.strip() for pair in self.columns.items() for name in pair
        ):
            raise InputError(f"--column takes NAME=THEIRS, two names, not {self.columns!r}.")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"--sheet takes a sheet's name as text, not {self.sheet!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Use a name such as utf-8 or cp1252."
                ) from None
