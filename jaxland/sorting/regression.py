"""Linear GMM across zones, for a response that an earlier stage estimated."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float
from scipy.special import ndtri, stdtrit

from jaxland.core.namespaces import as_columns, namespace
from jaxland.core.shapes import check_shapes
from jaxland.core.solvers.implicit import frozen
from jaxland.errors import InputError
from jaxland.sorting.projections import (
    Matrix,
    basis,
    least_eigenvalue,
    lengths,
    projected,
    pseudo_inverse,
)

LEVEL = 0.95
WEAK = 10.0
"""The usual first-stage F below which instruments are called weak."""
_NORMAL_REACH = float(ndtri((1 + LEVEL) / 2))

Named = Mapping[str, ArrayLike] | ArrayLike | None
"""Columns by name, or a matrix, or one column as a vector, or none."""


class Estimate(NamedTuple):
    """One parameter's estimate and its uncertainty, all scalars in the parameter's own units.

    Attributes:
        estimate: The point estimate.
        standard_error: Its standard error.
        lower: The lower end of a 95% interval, which need not be symmetric.
        upper: The upper end.
    """

    estimate: Any
    standard_error: Any
    lower: Any
    upper: Any


def around(value: Any, error: Any, reach: Any = _NORMAL_REACH) -> Estimate:
    """With an interval of `reach` standard errors either side."""
    return Estimate(value, error, value - reach * error, value + reach * error)


class Regression(NamedTuple):
    coefficients: Float[Any, " terms"]
    """Those of the endogenous columns come first."""
    covariance: Float[Any, "terms terms"]
    reach: Float[Any, ""]
    """Student's t for a 95% interval."""
    strength: Float[Any, ""]
    """Cragg and Donald's F, which for one endogenous column is the usual first-stage F."""


def named_columns(
    owner: str, name: str, given: Named, axis: str, rows: int, xp: Any, dtype: np.dtype
) -> tuple[list[str], Matrix]:
    """The names and the matrix. A matrix's columns are named as in `controls[0]`."""
    if given is None or isinstance(given, Mapping):
        columns = {str(key): xp.asarray(each, dtype) for key, each in (given or {}).items()}
        fields = {f"{name}[{key!r}]": (each, str(rows)) for key, each in columns.items()}
        check_shapes(owner, **fields)
        return list(columns), xp.column_stack([xp.zeros((rows, 0), dtype), *columns.values()])
    matrix = xp.asarray(given, dtype)
    first = {axis: (np.broadcast_to(0, rows), axis)}
    check_shapes(owner, **first, **{name: (matrix, f"{axis} columns | {axis}")})
    matrix = as_columns(matrix)
    return [f"{name}[{place}]" for place in range(matrix.shape[1])], matrix


def check_enough(owner: str, zones: int, columns: int) -> None:
    if zones <= columns:
        raise InputError(
            f"{owner}: {zones} zones are too few for {columns} columns. Use fewer controls and "
            "instruments."
        )


def regress(
    response: Float[Any, " zones"],
    carried: Matrix,
    endogenous: Matrix,
    exogenous: Matrix,
    instruments: Matrix | None,
    *,
    carried_covariance: Matrix | None = None,
    used: Bool[Any, " zones"] | None = None,
) -> Regression:
    """Two-stage least squares, or ordinary without `instruments`, robust to unequal variances.

    The response has a further error, `carried` times draws that are independent and standard
    normal unless they have a `carried_covariance`. Only the `used` zones count.
    """
    xp, zones = namespace(response, endogenous, exogenous, instruments), len(response)
    counts = np.ones(zones, bool) if used is None else used

    def kept(matrix: Matrix) -> Matrix:
        return xp.where(counts[:, None], matrix, 0)

    response, endogenous, exogenous = (
        xp.where(counts, response, 0),
        *map(kept, (endogenous, exogenous)),
    )
    columns = xp.column_stack([endogenous, exogenous])
    fitted, strength = columns, xp.asarray(xp.inf, response.dtype)
    if instruments is not None:
        fitted = projected(columns, xp.column_stack([exogenous, kept(instruments)]))
        strength = instrument_strength(endogenous, exogenous, kept(instruments), counts.sum())
    influence = pseudo_inverse(fitted / lengths(fitted)) / lengths(fitted)[:, None]
    coefficients = influence @ response
    # HC3, as zones are few. A zone with a dummy of its own has no residual to inflate.
    leverage = xp.minimum(xp.sum(fitted * influence.T, axis=1), 0.99)
    own = influence * (response - columns @ coefficients) / (1 - leverage)
    passed = influence @ kept(carried)
    weighted = passed if carried_covariance is None else passed @ carried_covariance
    # JAX has no quantiles of t, and the degrees of freedom may be traced.
    table = xp.asarray(stdtrit(np.arange(zones + 1), (1 + LEVEL) / 2), response.dtype)
    reach = table[xp.maximum(counts.sum() - len(coefficients), 0)]
    return Regression(coefficients, own @ own.T + weighted @ passed.T, reach, strength)


def instrument_strength(
    endogenous: Matrix, exogenous: Matrix, instruments: Matrix, zones: Any
) -> Float[Any, ""]:
    """The F of the combination of endogenous columns that the instruments explain least."""
    xp = namespace(endogenous, exogenous, instruments)
    endogenous, exogenous, instruments = frozen((endogenous, exogenous, instruments))
    every = basis(xp.column_stack([exogenous, instruments]))
    rank = xp.round(xp.sum(every**2))
    excluded, freedom = rank - exogenous.shape[1], xp.asarray(zones, rank.dtype) - rank
    cosines = every.T @ basis(endogenous - projected(endogenous, exogenous))
    most = 1 - max(1e-12, float(np.finfo(rank.dtype).eps))
    least = xp.clip(least_eigenvalue(cosines.T @ cosines), 0, most)
    strength = least / (1 - least) * freedom / xp.maximum(excluded, 1)
    return xp.where((excluded < endogenous.shape[1]) | (freedom < 1), 0, strength)
