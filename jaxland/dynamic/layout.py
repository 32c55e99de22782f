"""What a market is made of, and which of its assets can become which."""

from collections.abc import Collection, Sequence

import equinox as eqx
import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from jaxland.errors import InputError, check_among


class Layout(eqx.Module):
    """The names and connections. Markets with equal layouts share compiled code."""

    lands: tuple[str, ...] = eqx.field(static=True)
    buildings: tuple[str, ...] = eqx.field(static=True)
    households: tuple[str, ...] = eqx.field(static=True)
    land_of: tuple[int, ...] = eqx.field(static=True)
    """The land market of each asset."""
    conversions: tuple[tuple[int, int], ...] = eqx.field(static=True)
    """Each possible (from, to) pair of assets, keeping an asset as it is among them: B(k)."""
    can_leave: tuple[bool, ...] = eqx.field(static=True)
    """Whether each household group has an outside option."""

    @property
    def assets(self) -> tuple[str, ...]:
        return self.lands + self.buildings


def named_layout(
    lands: Sequence[str],
    buildings: Sequence[str],
    households: Sequence[str],
    land_of: Sequence[str] | None,
    conversions: Collection[tuple[str, str]],
    leaving: Collection[str],
) -> Layout:
    """From names alone. `land_of` may be None if there is one land market."""
    assets = (*lands, *buildings)
    for what, names in (
        ("lands", lands),
        ("buildings", buildings),
        ("households", households),
        ("assets", assets),
    ):
        if isinstance(names, str) or not 0 < len(names) == len(set(names)):
            raise InputError(
                f"The market's {what} must be a list of distinct names, not {names!r}."
            )
    land_of = [*lands] * len(buildings) if land_of is None and len(lands) == 1 else land_of
    if land_of is None or len(land_of) != len(buildings):
        raise InputError(f"land_of must name a land market for each of {len(buildings)} buildings.")
    for what, names, known in (
        ("land_of", land_of, lands),
        ("A conversion's asset", [name for pair in conversions for name in pair], assets),
        ("A group with an outside_utility", leaving, households),
    ):
        for name in names:
            check_among(what, name, known)
    pairs = {(assets.index(source), assets.index(target)) for source, target in conversions}
    return Layout(
        lands=tuple(lands),
        buildings=tuple(buildings),
        households=tuple(households),
        land_of=tuple(assets.index(name) for name in (*lands, *land_of)),
        conversions=tuple(sorted(pairs | {(at, at) for at in range(len(assets))})),
        can_leave=tuple(name in leaving for name in households),
    )


def check_conversions(layout: Layout) -> None:
    """Within each land market, every use must lead to every other."""
    assets, land_of = layout.assets, layout.land_of
    graph = np.zeros((len(assets), len(assets)))
    for source, target in layout.conversions:
        if land_of[source] != land_of[target]:
            raise InputError(
                f"{assets[source]!r} cannot be converted to {assets[target]!r}, which lies in "
                "another land market. Remove that conversion."
            )
        graph[source, target] = 1
    for land, land_name in enumerate(layout.lands):
        reached, left = (breadth_first_order(each, land)[0] for each in (graph, graph.T))
        own = [at for at in range(len(assets)) if land_of[at] == land]
        for name in (assets[at] for at in own if at not in reached):
            raise InputError(
                f"{name!r} can never be reached: no chain of conversions leads to it from "
                f"{land_name!r}. Add a conversion to it."
            )
        for name in (assets[at] for at in own if at not in left):
            raise InputError(
                f"{name!r} can never be left: no chain of conversions leads from it back to "
                f"{land_name!r}. Add one, such as its demolition."
            )
