"""What households want and what they buy: equations 1 to 3 of docs/sorting.md."""

import dataclasses
import math

import equinox as eqx
from jaxtyping import Array, Float

Scalar = Float[Array, ""] | float


class Preferences(eqx.Module):
    """Utility is `(means(income) - lot_cost(price, access)) * G ** taste`.

    Log income and log taste are jointly normal, cut off below `min_income`. The moments are those
    before the cut, and `households` counts those above it.
    """

    price_elasticity: Scalar
    """η, between -1 and 0."""
    income_elasticity: Scalar
    """Nu, between 0 and 1."""
    demand_scale: Scalar
    """B."""
    augmentation: Scalar
    """λ."""
    households: Scalar
    mean_log_income: Scalar
    var_log_income: Scalar
    min_income: Scalar
    mean_log_taste: Scalar
    var_log_taste: Scalar
    correlation: Scalar

    def factor(self, access: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        """How many square feet one is worth, given the protected land nearby."""
        return 1 + access**self.augmentation

    def lot_cost(
        self, price: Float[Array, "*zones"], access: Float[Array, "*zones"]
    ) -> Float[Array, "*zones"]:
        """The price term of utility, which rises with the augmented price."""
        power = 1 + self.price_elasticity
        return self.demand_scale * (price / self.factor(access)) ** power / power

    def means(self, income: Float[Array, "*any"]) -> Float[Array, "*any"]:
        """The income term of utility."""
        return income ** (1 - self.income_elasticity) / (1 - self.income_elasticity)

    def lot_size(
        self, price: Float[Array, "..."], access: Float[Array, "..."], income: Array | float
    ) -> Float[Array, "..."]:
        """Demand for land, by Roy's identity."""
        factor = self.factor(access)
        at_unit_income = self.demand_scale * (price / factor) ** self.price_elasticity / factor
        return at_unit_income * income**self.income_elasticity

    def to_dict(self) -> dict[str, float]:
        return {field.name: float(getattr(self, field.name)) for field in dataclasses.fields(self)}


def wake_county(households: float) -> Preferences:
    """Walsh's estimates: table 4, model V of table 5, and the incomes of the appendix."""
    return Preferences(
        price_elasticity=-0.6174,
        income_elasticity=0.7474,
        demand_scale=1.5545,
        augmentation=21.8257,
        households=households,
        mean_log_income=math.log(56_123) - 0.2823 / 2,
        var_log_income=0.2823,
        min_income=6_800.0,
        mean_log_taste=math.log(0.0792),
        var_log_taste=0.2981,
        correlation=-0.0196,
    )


class UserCost(eqx.Module):
    """The terms of Poterba's formula, as yearly rates. The defaults are those of table 3."""

    income_tax: Scalar = 0.15
    interest: Scalar = 0.08692
    risk_premium: Scalar = 0.04
    maintenance: Scalar = 0.02
    depreciation: Scalar = 0.0
    appreciation: Scalar = 0.02886

    def rate(self, property_tax: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        """A year's rent for each dollar of the land's price."""
        upkeep = self.risk_premium + self.maintenance + self.depreciation
        return (1 - self.income_tax) * (self.interest + property_tax) + upkeep - self.appreciation

    def wedge(
        self, property_tax: Float[Array, "*zones"], land_tax: Float[Array, "*zones"]
    ) -> Float[Array, "*zones"]:
        """The share of rent that a further tax on the land's price takes from its owner."""
        return 1 - self.rate(property_tax) / self.rate(property_tax + land_tax)
