"""What households want and what they buy: equations 1 to 3 of docs/sorting.md."""

import dataclasses
import math

import equinox as eqx
from jaxtyping import Array, Float

Scalar = Float[Array, ""] | float


class Preferences(eqx.Module):
    """The households: their utility, and the spread of their incomes and tastes.

    Utility is `(means(income) - lot_cost(price, access)) * G ** taste`, equation 1 of
    docs/sorting.md. Log income and log taste are jointly normal, cut off below `min_income`, and
    the moments are those before the cut. Every field is a scalar. The methods work entry by entry,
    on any arguments that broadcast together.

    Attributes:
        price_elasticity: η, of the demand for land, between -1 and 0.
        income_elasticity: Of the demand for land, between 0 and 1. It is Walsh's nu.
        demand_scale: B, for lots in square feet and money by the year.
        augmentation: λ, the power of access in equation 2 of docs/sorting.md.
        households: How many have more than `min_income`.
        mean_log_income: The mean of the log of yearly income.
        var_log_income: Its variance.
        min_income: The lowest yearly income.
        mean_log_taste: The mean of the log of the taste for amenity.
        var_log_taste: Its variance.
        correlation: Of log taste with log income.
    """

    price_elasticity: Scalar
    income_elasticity: Scalar
    demand_scale: Scalar
    augmentation: Scalar
    households: Scalar
    mean_log_income: Scalar
    var_log_income: Scalar
    min_income: Scalar
    mean_log_taste: Scalar
    var_log_taste: Scalar
    correlation: Scalar

    def factor(self, access: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        """How many square feet one is worth, given the protected land nearby.

        Args:
            access: Of any shape. Nearness to protected land, from 0 to 1.

        Returns:
            The augmentation factor, from 1 to 2, in the same shape.
        """
        return 1 + access**self.augmentation

    def lot_cost(
        self, price: Float[Array, "*zones"], access: Float[Array, "*zones"]
    ) -> Float[Array, "*zones"]:
        """The price term of utility, which rises with the augmented price.

        Args:
            price: Of any shape. The yearly rent of a square foot.
            access: Of a shape that broadcasts with it. Nearness to protected land, from 0 to 1.

        Returns:
            c in equation 1 of docs/sorting.md, in the units of `means`.
        """
        power = 1 + self.price_elasticity
        return self.demand_scale * (price / self.factor(access)) ** power / power

    def means(self, income: Float[Array, "*any"]) -> Float[Array, "*any"]:
        """The income term of utility.

        Args:
            income: Of any shape. In money a year.

        Returns:
            u in equation 1 of docs/sorting.md, in the same shape.
        """
        return income ** (1 - self.income_elasticity) / (1 - self.income_elasticity)

    def lot_size(
        self, price: Float[Array, "..."], access: Float[Array, "..."], income: Array | float
    ) -> Float[Array, "..."]:
        """A household's demand for land, by Roy's identity: equation 2 of docs/sorting.md.

        Args:
            price: Of any shape. The yearly rent of a square foot.
            access: Nearness to protected land, from 0 to 1.
            income: In money a year. The three shapes must broadcast together.

        Returns:
            The lot's size in square feet.
        """
        factor = self.factor(access)
        at_unit_income = self.demand_scale * (price / factor) ** self.price_elasticity / factor
        return at_unit_income * income**self.income_elasticity

    def to_dict(self) -> dict[str, float]:
        """The fields as plain numbers. Call it outside `jit`.

        Returns:
            Each field by name, as under `[preferences]` in a region's file.
        """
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
    """Poterba's user cost, which turns land's price into rent: equation 6 of docs/sorting.md.

    Every field is a scalar, written as 0.05 for 5%. The defaults are those of Walsh's table 3.

    Attributes:
        income_tax: The marginal rate at which interest and property tax are deducted.
        interest: The yearly nominal rate.
        risk_premium: A yearly share of the land's price, as are the rest.
        maintenance: The cost of upkeep.
        depreciation: The loss to wear, which Walsh does not print.
        appreciation: The expected rise in price.
    """

    income_tax: Scalar = 0.15
    interest: Scalar = 0.08692
    risk_premium: Scalar = 0.04
    maintenance: Scalar = 0.02
    depreciation: Scalar = 0.0
    appreciation: Scalar = 0.02886

    def rate(self, property_tax: Float[Array, "*zones"]) -> Float[Array, "*zones"]:
        """A year's rent for each dollar of the land's price.

        Args:
            property_tax: Of any shape. The yearly rate on the land's price.

        Returns:
            k in equation 6 of docs/sorting.md, in the same shape.
        """
        upkeep = self.risk_premium + self.maintenance + self.depreciation
        return (1 - self.income_tax) * (self.interest + property_tax) + upkeep - self.appreciation

    def wedge(
        self, property_tax: Float[Array, "*zones"], land_tax: Float[Array, "*zones"]
    ) -> Float[Array, "*zones"]:
        """The share of rent that a further tax on the land's price takes from its owner.

        Args:
            property_tax: Of any shape. The yearly rate already charged on the land's price.
            land_tax: Of a shape that broadcasts with it. The further yearly rate.

        Returns:
            w in equation 6 of docs/sorting.md, for `Region.wedge`.
        """
        return 1 - self.rate(property_tax) / self.rate(property_tax + land_tax)
