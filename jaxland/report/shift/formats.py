"""How the `shift` report writes rates, changes and intervals."""

from typing import Any

import pandas as pd

from jaxland.report.common import formats
from jaxland.report.common.blocks import Column
from jaxland.report.common.formats import percent
from jaxland.runs.run import Run


def rate(share: float) -> str:
    """A tax rate, to a hundredth of a mill."""
    return percent(share, 3)


def cents(amount: float) -> str:
    return f"{amount:,.2f}"


def signed(share: float) -> str:
    """A round change in percent, for an axis."""
    points = round(100 * share, 6)
    return f"{'+' if points > 0 else ''}{formats.tick(points)}%"


def interval(figures: dict[str, Any], key: str, show: formats.Format, run: Run) -> str:
    """A figure's interval in words, or nothing if it has none or cannot vary."""
    lower, upper = figures.get(f"{key}_lower"), figures.get(f"{key}_upper")
    if lower == upper:
        return ""
    return f"{percent(run.summary['level'])} interval: {show(lower)} to {show(upper)}"


def end_columns(frame: pd.DataFrame, name: str, show: formats.Format) -> list[Column]:
    """The columns of a figure's interval, if the frame has them."""
    ends = {f"{name}_lower": "Interval from", f"{name}_upper": "to"}
    return [Column(end, header, show) for end, header in ends.items() if end in frame]
