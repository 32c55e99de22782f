"""Random markets that have an equilibrium."""

from typing import Any

import numpy as np

from jaxland.errors import check_among, check_at_least

GRAPHS = ("density", "quality", "mixed")


def simulate(
    seed: int = 0,
    *,
    buildings: int = 3,
    households: int = 2,
    lands: int = 1,
    graph: str = "density",
    outside: bool = True,
    spread: float = 1.0,
    money: float = 1.0,
) -> dict[str, Any]:
    """Draw a random market that has an equilibrium.

    Args:
        seed: The random seed.
        buildings: The number of types, dealt in turn to the land markets.
        households: The number of groups.
        lands: The number of land markets.
        graph: "density" builds and demolishes each type (Anas's figure 1b), "quality" ages
            buildings down a ladder (his figure 1a), and "mixed" allows both, and renovation.
        outside: Whether households can live elsewhere.
        spread: Each dispersion is drawn from a range whose ends differ by this factor.
        money: The unit of money, where 1 is thousands and 1000 is dollars.

    Returns:
        A market file's content, for `Market.from_dict`.
    """
    check_among("graph", graph, GRAPHS)
    check_at_least(lands=(lands, 1), buildings=(buildings, lands), households=(households, 1))
    rng = np.random.default_rng(seed)

    def amount(low: float, high: float) -> float:
        return money * rng.uniform(low, high)

    def dispersion(typical: float) -> float:
        return typical * spread ** rng.uniform(-0.5, 0.5) / money

    land_tables = [
        {
            "name": f"land {at + 1}" if lands > 1 else "land",
            "area": rng.uniform(8000, 12000) / lands,
            "rent": amount(0.2, 1.0),
            "conversion_dispersion": dispersion(0.06),
        }
        for at in range(lands)
    ]
    building_tables = [
        {
            "name": f"type {at + 1}",
            "land": land_tables[at % lands]["name"],
            "lot_size": rng.uniform(0.25, 1.0),
            "quality": amount(1, 8),
            "cost_occupied": amount(2, 3),
            "cost_empty": amount(1, 1.5),
            "letting_dispersion": dispersion(0.3),
            "conversion_dispersion": dispersion(0.04),
        }
        for at in range(buildings)
    ]
    household_tables = []
    for at in range(households):
        income = amount(30, 100)
        table = {
            "name": f"group {at + 1}",
            "count": rng.uniform(4000, 7500) / households * min(buildings / lands, 1),
            "income": income,
            "quality_taste": rng.uniform(0.5, 2),
            "dispersion": dispersion(0.3),
        }
        household_tables.append(
            table | ({"outside_utility": income - amount(8, 16)} if outside else {})
        )
    costs = {"build": (150, 220), "demolish": (10, 60), "age": (0, 5), "renovate": (40, 120)}
    conversions = [
        {"from": source, "to": target, "cost": amount(*costs[kind])}
        for at, land in enumerate(land_tables)
        for source, target, kind in _links(
            land["name"], [table["name"] for table in building_tables[at::lands]], graph
        )
    ]
    return {
        "interest_rate": rng.uniform(0.03, 0.07),
        "land": land_tables,
        "buildings": building_tables,
        "households": household_tables,
        "conversions": conversions,
    }


def _links(land: str, types: list[str], graph: str) -> list[tuple[str, str, str]]:
    ladder = list(zip(types[1:], types, strict=False))
    built, demolished = (types[-1:], types[:1]) if graph == "quality" else (types, types)
    links = [(land, name, "build") for name in built]
    links += [(name, land, "demolish") for name in demolished]
    if graph != "density":
        links += [(better, worse, "age") for better, worse in ladder]
    if graph == "mixed":
        links += [(worse, better, "renovate") for better, worse in ladder]
    return links
