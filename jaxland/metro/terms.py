"""The columns of equations 1 and 2: those that each city has its own effects for, and the rest."""

from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxland.core.namespaces import as_columns, float_type, namespace
from jaxland.core.shapes import check_shapes
from jaxland.errors import check_at_least


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lots:
    """What the model knows of some pieces of land, sold or not.

    It is a pytree, and its fields may be NumPy or JAX arrays, of floats or integers.

    Attributes:
        distance: Shape (lots,). From the city's nearest centre, in miles or kilometres.
        urban_area: Shape (lots,). Of the lot's city, in any one unit of area.
        year: Shape (lots, years - 1). An indicator of each year but the first. With one year it
            has no columns.
        covariates: Shape (lots, covariates), or (lots,) for one. In any units, with no constant.
    """

    distance: Float[np.ndarray, " lots"]
    urban_area: Float[np.ndarray, " lots"]
    year: Float[np.ndarray, "lots later_years"]
    covariates: Float[np.ndarray, "lots covariates"]


@dataclass(frozen=True)
class Terms:
    """Turns `Lots` into the columns of equations 1 and 2 of docs/metro.md, on a common scale.

    Make it once from the sales with `Terms.fit`, and use the same one for the sites to be valued.
    It is a pytree in which `kept` is static, so `own` and `shared` work under `jit` and `grad`.

    Attributes:
        polynomials: Shape (gradient, gradient). Each column holds the coefficients of one
            polynomial in ln(1 + distance). They are orthonormal over the sales.
        centre: Shape (1 + covariates,). The sales' mean log urban area, and then mean covariates.
        scale: Shape (1 + covariates,). Their standard deviations, or infinity for a constant.
        kept: Shape (columns,). Which shared columns are used. Set to False any that the others
            determine, since `fit` needs independent columns.
    """

    polynomials: Float[np.ndarray, "gradient gradient"]
    centre: Float[np.ndarray, " 1+covariates"]
    scale: Float[np.ndarray, " 1+covariates"]
    kept: Bool[np.ndarray, " columns"]

    @classmethod
    def fit(cls, sold: Lots, degree: int) -> Self:
        """Choose the polynomials and scales that suit the sales. Call it outside `jit`.

        Args:
            sold: The lots that were sold.
            degree: Of each city's polynomial in ln(1 + distance). The paper's is 4.

        Returns:
            Terms that keep every column.
        """
        check_at_least(degree=(degree, 0))
        sold = _checked("metro.Terms.fit", jax.device_get(sold))
        triangle = np.linalg.qr(powers(sold.distance, degree + 1), mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(sold.distance))
        raw = np.column_stack([np.log(sold.urban_area), sold.covariates])
        scale = np.where(np.ptp(raw, axis=0) > 0, raw.std(axis=0), np.inf)
        columns = 2 * (degree + 1) + sold.year.shape[1] + sold.covariates.shape[1]
        return cls(np.linalg.inv(triangle), raw.mean(axis=0), scale, np.ones(columns, bool))

    @property
    def gradient(self) -> int:
        """How many columns describe distance, the intercept included: the degree plus one."""
        return len(self.polynomials)

    @property
    def years(self) -> slice:
        """Where the year effects lie, among a city's own terms and among all the shared ones."""
        return slice(self.gradient, self.covariates.start - self.gradient)

    @property
    def covariates(self) -> slice:
        """Where the covariates lie among all the shared columns, kept or not."""
        return slice(len(self.kept) - len(self.centre) + 1, len(self.kept))

    def own(self, lots: Lots) -> Float[np.ndarray, "lots own"]:
        """The columns in which each city has effects of its own: z in equation 1 of docs/metro.md.

        Args:
            lots: With the sales' number of years and covariates, and in their units.

        Returns:
            Shape (lots, own): the polynomials in distance, and then the years. It is a NumPy
            array unless an input is JAX's.
        """
        lots, xp = matched("metro.Terms.own", self, lots), namespace(self, lots)
        polynomials = xp.asarray(self.polynomials, lots.distance.dtype)
        return xp.hstack([powers(lots.distance, self.gradient) @ polynomials, lots.year])

    def shared(self, lots: Lots) -> Float[np.ndarray, "lots shared"]:
        """The columns whose coefficients all cities share: F in equation 3 of docs/metro.md.

        Args:
            lots: With the sales' number of years and covariates, and in their units.

        Returns:
            Shape (lots, shared): the meta-city's own terms, its polynomials times log urban area,
            and the covariates, less any that are not `kept`. It is a NumPy array unless an input
            is JAX's.
        """
        lots, xp = matched("metro.Terms.shared", self, lots), namespace(self, lots)
        own, raw = self.own(lots), xp.column_stack([xp.log(lots.urban_area), lots.covariates])
        scaled = (raw - xp.asarray(self.centre, raw.dtype)) / xp.asarray(self.scale, raw.dtype)
        every = xp.hstack([own, scaled[:, :1] * own[:, : self.gradient], scaled[:, 1:]])
        return every if self.kept.all() else every[:, self.kept]

    def restored(self, coefficients: Float[np.ndarray, "shared *rest"]) -> np.ndarray:
        """Put zeros among the coefficients for the columns that were left out.

        Args:
            coefficients: Shape (shared,) or (shared, draws), as `Fit.coefficients`.

        Returns:
            Shape (columns,) or (columns, draws), which `years` and `covariates` index.
        """
        xp, shared = namespace(coefficients), self.kept.sum()
        given = xp.asarray(coefficients)
        wanted = f"{shared} | {shared} draws | batch {shared} draws"
        check_shapes("metro.Terms.restored", coefficients=(given, wanted))
        return np.eye(len(self.kept), dtype=float_type(given))[:, self.kept] @ given

    def to_raw(self) -> Float[np.ndarray, "columns shared"]:
        """The matrix that undoes the scaling. Call it outside `jit`.

        Returns:
            Shape (columns, shared). Times `Fit.coefficients`, it gives the coefficients of the
            powers of ln(1 + distance), the years, those powers times log urban area, and the
            covariates in their own units.
        """
        gradient, by_size = slice(self.gradient), slice(self.years.stop, self.covariates.start)
        change = np.eye(len(self.kept))
        change[gradient, gradient] = self.polynomials
        change[by_size, by_size] = self.polynomials / self.scale[0]
        change[gradient, by_size] = -self.centre[0] * change[by_size, by_size]
        change[self.covariates, self.covariates] = np.diag(1 / self.scale[1:])
        change[0, self.covariates] = -self.centre[1:] / self.scale[1:]
        return change[:, self.kept]


jax.tree_util.register_pytree_node(
    Terms,
    lambda terms: ((terms.polynomials, terms.centre, terms.scale), tuple(map(bool, terms.kept))),
    lambda kept, arrays: Terms(*arrays, np.array(kept, bool)),
)


def matched(owner: str, terms: Terms, lots: Lots) -> Lots:
    """The lots as floats, once they are known to have the terms' years and covariates."""
    check_shapes(
        owner,
        polynomials=(terms.polynomials, "gradient gradient"),
        centre=(terms.centre, "1+covariates"),
        scale=(terms.scale, "1+covariates"),
    )
    return _checked(owner, lots, str(terms.years.stop - terms.gradient), str(len(terms.centre) - 1))


def _checked(
    owner: str, lots: Lots, later_years: str = "later_years", covariates: str = "covariates"
) -> Lots:
    xp, dtype = namespace(lots), float_type(lots)
    distance, area, year, given = (xp.asarray(field, dtype) for field in vars(lots).values())
    # A vector of years is refused: it would more likely hold 2005 and 2006 than an indicator.
    check_shapes(
        owner,
        distance=(distance, "lots"),
        urban_area=(area, "lots"),
        year=(year, f"lots {later_years}"),
        covariates=(given, f"lots {covariates}" + " | lots" * (covariates in ("1", "covariates"))),
    )
    return Lots(distance, area, year, as_columns(given))


def powers(distance: Float[np.ndarray, " lots"], count: int) -> Float[np.ndarray, "lots count"]:
    """Of the paper's D, from the zeroth. Unlike `vander`'s, they have a derivative at zero."""
    xp = namespace(distance)
    base = xp.log1p(distance)
    columns = [xp.ones_like(base)]
    for _ in range(1, count):
        columns.append(columns[-1] * base)
    return xp.stack(columns, axis=1)
