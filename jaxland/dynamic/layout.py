"""What a market is made of, and which of its assets can become which."""

import equinox as eqx
import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from jaxland.errors import InputError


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
