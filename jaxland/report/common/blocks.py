"""The blocks that every report is made of, and the page that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jinja2
import pandas as pd

from jaxland.report.common import formats

MAX_ROWS = 25


@dataclass(frozen=True)
class Paragraph:
    """Plain text."""

    text: str


@dataclass(frozen=True)
class Notes:
    """A list of remarks."""

    items: Sequence[str]


class KeyFigure(NamedTuple):
    """A number to be read at a glance."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Figure:
    """A picture, as a data URI, and how to read it. Two that are not wide share a row."""

    title: str
    caption: str
    image: str
    wide: bool = False


class Column(NamedTuple):
    """How one column of a frame is shown."""

    name: str
    header: str
    format: formats.Format = formats.text


@dataclass(frozen=True)
class Table:
    """Formatted cells under a title."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    caption: str

    @classmethod
    def of(
        cls,
        title: str,
        frame: pd.DataFrame,
        columns: Sequence[Column],
        caption: str = "",
        file: str | None = None,
    ) -> Self:
        """Show a frame. One that is also saved as `file` is cut short and points there."""
        shown = frame.head(MAX_ROWS) if file else frame
        cells = [[column.format(cell) for cell in shown[column.name]] for column in columns]
        if len(shown) < len(frame):
            caption += f" These are the first {len(shown)} of {len(frame):,} rows; {file} has all."
        return cls(title, columns, list(zip(*cells, strict=True)), caption.strip())


Block = Paragraph | Notes | Figure | Table


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. None stands for a block that this run has no data for."""

    title: str
    blocks: Sequence[Block | None]


@dataclass(frozen=True)
class Page:
    """A report: the answer first, then the evidence."""

    title: str
    headline: str
    converged: bool
    key_figures: Sequence[KeyFigure]
    sections: Sequence[Section]
    failed_checks: Sequence[str] = ()


def templates(package: str) -> jinja2.Environment:
    """A package's templates, in which all text is escaped."""
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def to_html(page: Page, map_file: str | None = None) -> str:
    """The page as HTML that needs no other file, though it may link to a map."""
    environment = templates("jaxland.report.common")
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["alignment"] = _alignment
    return environment.get_template("page.html").render(page=page, map_file=map_file)


def _alignment(column: Column) -> str:
    return "text" if column.format is formats.text else "number"
