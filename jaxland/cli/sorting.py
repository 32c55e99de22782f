"""`jaxland sorting` and `jaxland simulate region`."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import ClassVar

from jaxland.cli.command import Count, TableCommand
from jaxland.cli.simulate import Simulate


@dataclass(frozen=True)
class Sorting(TableCommand):
    """Compare policies that protect open space: where people live, and who gains."""

    name = "sorting"
    required = ("region",)
    # A region has no sales to date or screen.
    date_order: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]
    skip_rules: ClassVar[None] = None  # pyright: ignore[reportIncompatibleVariableOverride]

    region: Path | None = None
    """The region's folder. `jaxland simulate region` writes an example."""
    _: KW_ONLY
    estimate: bool | None = None
    """Estimate preferences and supply from the tables, in place of the file's values."""
    seed: Count = None
    """The random seed, which draws the starts from which other equilibria are sought."""


@dataclass(frozen=True, kw_only=True)
class Region(Simulate):
    """Simulate a region like Wake County, with three policies, for `jaxland sorting`."""

    kind = "region"

    zones: Count = None
    """The number of zones. Default: 91."""
    parcels: Count = None
    """The number of parcels, which also sets the area. Default: 230,000."""
