"""The options that say how a table is read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

from jaxland.errors import InputError, named_in_errors, suggest
from jaxland.tables import limits
from jaxland.tables.columns.roles import plain_name
from jaxland.tables.columns.steps import Step
from jaxland.tables.formulas.syntax import parse_calculation
from jaxland.tables.rows.screening import RULES

_CHOICES = {
    "units": ("us", "metric"),
    "screen": ("default", "none"),
    "date_order": (None, "mdy", "dmy", "ymd"),
    "decimal": (None, "point", "comma"),
}


class ReadingOptions(TypedDict, total=False):
    """The fields of `Reading`, as a job's keywords. None stands for the default."""

    units: Literal["us", "metric"] | None
    columns: Mapping[str, str] | None
    screen: Literal["default", "none"] | None
    date_order: Literal["mdy", "dmy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None
    sheet: str | None
    crs: str | None
    joins: Sequence[str] | None
    derive: Mapping[str, str] | None
    filters: Sequence[str] | None
    skip_rules: Sequence[str] | None
    deal: str | None
    headers: Sequence[str] | None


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
        sheet: The name of the sheet to read from a workbook, or of the layer from a GIS file.
        crs: The system of projected coordinates, such as "EPSG:2263".
        joins: Tables to take more columns from, each "FILE" or "FILE on OURS=THEIRS".
        derive: New columns by name, such as {"vacant": "startswith(use, 'V')"}.
        filters: Conditions that a sale must meet, such as "date >= '2015-01-01'".
        skip_rules: Screening rules to turn off, such as "nominal_price".
        deal: A column in which the rows of one sale share a value.
        headers: The columns' names for a file that has none, such as "parcel_id,price,date".

    A join, derived name, filter or header that begins "roll.csv: " is for that file alone.
    """

    units: Literal["us", "metric"] = "us"
    columns: Mapping[str, str] = field(default_factory=dict)
    screen: Literal["default", "none"] = "default"
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    crs: str | None = None
    joins: Sequence[str] = ()
    derive: Mapping[str, str] = field(default_factory=dict)
    filters: Sequence[str] = ()
    skip_rules: Sequence[str] = ()
    deal: str | None = None
    headers: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                option, allowed = name.replace("_", "-"), " or ".join(filter(None, choices))
                raise InputError(f"--{option} cannot be {value!r}. Use {allowed}.")
        for option, pairs in ("column", self.columns), ("derive", self.derive):
            if not isinstance(pairs, Mapping) or not all(map(_is_text, [*pairs, *pairs.values()])):
                raise InputError(f"--{option} takes NAME=TEXT, both as text, not {pairs!r:.200}.")
        for option in ("sheet", "crs", "deal"):
            if (value := getattr(self, option)) is not None and not _is_text(value):
                raise InputError(f"--{option} takes a name as text, not {value!r}.")
        for name in ("joins", "filters", "skip_rules", "headers"):
            object.__setattr__(self, name, _texts(name, getattr(self, name)))
        self._check_rules()
        self._check_steps()
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Use a name such as utf-8 or cp1252."
                ) from None

    def steps(self, option: Literal["join", "derive", "filter", "header"]) -> list[Step]:
        """The uses of one option, in order.

        Args:
            option: "join", "derive", "filter" or "header".
        """
        derived = [f"{name} = {source}" for name, source in self.derive.items()]
        texts = {"join": self.joins, "derive": derived, "filter": self.filters}
        return [Step.of(option, text) for text in (texts | {"header": self.headers})[option]]

    def _check_rules(self) -> None:
        for rule in self.skip_rules:
            if rule not in RULES:
                raise InputError(f"--skip-rule cannot be {rule!r}. {suggest(rule, RULES)}")

    def _check_steps(self) -> None:
        if len(self.joins) + len(self.derive) + len(self.filters) > limits.MAX_STEPS:
            raise InputError(
                f"--join, --derive and --filter are limited to {limits.MAX_STEPS} uses. Use fewer."
            )
        for step in self.steps("filter"):
            with named_in_errors(step):
                parse_calculation(step.body)
        for step in self.steps("derive"):
            name, _, source = step.body.partition("=")
            with named_in_errors(step):
                if not plain_name(name):
                    raise InputError("the new column needs a name. Write NAME = EXPRESSION.")
                parse_calculation(source)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _texts(name: str, given: Any) -> tuple[str, ...]:
    """One text or path, or a list of them, as a tuple."""
    listed = given if isinstance(given, list | tuple) else [given]
    texts = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in listed]
    if not all(map(_is_text, texts)):
        option = name.removesuffix("s").replace("_", "-")
        raise InputError(f"--{option} takes text, or a list of texts, not {given!r:.200}.")
    return tuple(texts)
