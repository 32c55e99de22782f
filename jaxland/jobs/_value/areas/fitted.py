"""The stored fit: posterior draws in the user's units, and what they say about any lot."""

from dataclasses import dataclass, replace
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtri

from jaxland import joint
from jaxland.core import batch_map
from jaxland.jobs._shared.summaries import central_interval
from jaxland.jobs._value.areas.neighborhoods import Areas
from jaxland.jobs._value.equations import Equations, Rows
from jaxland.joint.marginal import krige
from jaxland.joint.parameters import NAMES

_EFFECTS = ("vacant", "improved", "land", "extra")
_ROWS_AT_ONCE = 256
_WIDEST_LOG_SD = 10  # An interval would then span a factor of 10¹⁴.


@dataclass(frozen=True)
class LandValues:
    mean: Float[np.ndarray, " rows"]
    lower: Float[np.ndarray, " rows"]
    upper: Float[np.ndarray, " rows"]
    total: Float[np.ndarray, " draws"]


@dataclass(frozen=True)
class AreaFit:
    """Joint draws of every effect. Each run of consecutive draws shares one set of `parameters`."""

    equations: Equations
    areas: Areas
    parameters: dict[str, Float[np.ndarray, " sets"]]
    vacant: Float[np.ndarray, "draws vacant_terms"]
    improved: Float[np.ndarray, "draws improved_terms"]
    land: Float[np.ndarray, "draws areas"]
    extra: Float[np.ndarray, "draws areas"]

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The run's `model` and its `fit`."""
        model = {
            "name": "areas",
            "equations": self.equations.to_dict(),
            "areas": self.areas.names.tolist(),
            "units": self.areas.units,
        }
        arrays = {f"sets.{name}": values for name, values in self.parameters.items()}
        arrays |= {f"effects.{name}": getattr(self, name) for name in _EFFECTS}
        return model, arrays | {"points": self.areas.points}

    @classmethod
    def restore(cls, model: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        return cls(
            Equations.from_dict(model["equations"]),
            Areas(pd.Index(model["areas"], dtype="str"), arrays["points"], model["units"]),
            {name: arrays[f"sets.{name}"] for name in NAMES},
            *(arrays[f"effects.{name}"] for name in _EFFECTS),
        )

    def per_draw(self, name: str) -> Float[np.ndarray, " draws"]:
        return np.repeat(self.parameters[name], len(self.land) // len(self.parameters[name]))

    @property
    def on_improved(self) -> Float[np.ndarray, "draws areas"]:
        """Each area's whole effect on improved prices: equation 5b."""
        return self.per_draw("phi")[:, None] * self.land + self.extra

    def reaching(self, areas: Areas) -> Self:
        """The fit carried to `areas`, which start with its own, by kriging each draw."""
        known = len(self.areas)
        if len(areas) == known:
            return self
        distance, fields = self.areas.distance(areas.points), {}
        for stream, name in enumerate(("land", "extra"), start=1):
            sigma, length = self.parameters[f"sigma_{name}"], self.parameters[f"range_{name}"]
            effects = getattr(self, name).astype(float).reshape(len(sigma), -1, known)
            mean, spread = map(np.asarray, _krige_sets(effects, sigma, length, distance))
            noise = _deviates(len(self.land), stream).reshape(len(sigma), -1, 1)
            new = (mean + spread[:, None] * noise).reshape(len(self.land), -1)
            fields[name] = np.hstack([getattr(self, name), new])
        return replace(self, areas=areas, **fields)

    def is_extreme(self, rows: Rows, kind: str) -> Bool[np.ndarray, " rows"]:
        """Rows, such as one with a mistyped number, whose value would swamp any total."""
        coefficients = getattr(self, kind)[:, : rows.values.shape[1]]
        covariance = np.atleast_2d(np.cov(coefficients, rowvar=False))
        with np.errstate(over="ignore", invalid="ignore"):
            variance = np.sum(rows.values @ covariance * rows.values, axis=1)
        return ~(variance < _WIDEST_LOG_SD**2)

    def land_values(
        self,
        rows: Rows,
        area: Int[np.ndarray, " rows"],
        lot_size: Float[np.ndarray, " rows"],
        level: float,
    ) -> LandValues:
        """Equation 9 for whole lots, with its interval, and the draws of their sum."""
        coefficients = self.vacant[:, : rows.values.shape[1]]
        spread, noise = np.sqrt(_unexplained(rows, coefficients)), _deviates(len(self.land), 0)
        design, loadings = (
            np.column_stack([rows.values, spread]),
            np.vstack([coefficients.T, noise]),
        )
        by_area = np.ascontiguousarray(self.land.T)
        summary, total = np.empty((3, len(area))), np.zeros(len(self.land))
        for first in range(0, len(area), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            values = np.exp(design[some] @ loadings + by_area[area[some]]) * lot_size[some, None]
            summary[:, some] = values.mean(axis=1), *central_interval(values, level)
            total += values.sum(axis=0)
        return LandValues(summary[0], summary[1], summary[2], total)

    def log_prices(
        self, rows: Rows, area: Int[np.ndarray, " rows"], kind: str
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """Equation 7: the mean and standard deviation of a sale's log price per unit of area."""
        coefficients = getattr(self, kind)
        effects = self.land if kind == "vacant" else self.on_improved
        mean, variance = moments(rows.values, area, coefficients, effects)
        variance += _unexplained(rows, coefficients) + np.mean(self.per_draw(f"sigma_{kind}") ** 2)
        return mean, np.sqrt(variance)


def moments(
    design: Float[np.ndarray, "rows terms"],
    area: Int[np.ndarray, " rows"],
    coefficients: Float[np.ndarray, "draws terms"],
    effects: Float[np.ndarray, "draws areas"],
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The mean and variance of Wb + η over the draws, without forming it for each."""
    slopes, levels = coefficients.mean(axis=0), effects.mean(axis=0, dtype=float)
    coefficients, effects = coefficients - slopes, effects - levels
    crossed = design @ (coefficients.T @ coefficients) + 2 * (effects.T @ coefficients)[area]
    squares = np.sum(design * crossed, axis=1) + np.sum(effects**2, axis=0)[area]
    return design @ slopes + levels[area], squares / len(effects)


def flattened(effects: joint.Effects) -> joint.Effects:
    """Sets of draws as one list of draws, on the host."""
    return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(-1, leaf.shape[-1]), effects)


def _unexplained(
    rows: Rows, coefficients: Float[np.ndarray, "draws terms"]
) -> Float[np.ndarray, " rows"]:
    """Variance from a year with no sales, or a new level, taken to differ as known levels do."""
    return rows.year_variance + rows.unknown @ np.mean(coefficients**2, axis=0)


def _deviates(count: int, stream: int) -> Float[np.ndarray, " count"]:
    """Normal quantiles in a fixed order, so that no prediction depends on the other rows."""
    return np.random.RandomState(stream).permutation(ndtri((np.arange(count) + 0.5) / count))


@eqx.filter_jit
def _krige_sets(
    effects: Float[np.ndarray, "sets draws known"],
    sigma: Float[np.ndarray, " sets"],
    length: Float[np.ndarray, " sets"],
    distance: Float[np.ndarray, "known areas"],
) -> tuple[Float[Array, "sets draws new"], Float[Array, "sets new"]]:
    among, to_new = jax.numpy.split(distance, [len(distance)], axis=1)

    def one_set(member: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return krige(*member, among, to_new)

    return batch_map(one_set, (effects, sigma, length), chunk=1)
