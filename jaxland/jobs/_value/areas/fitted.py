"""The stored fit: posterior draws in the user's units, and what they say about any lot."""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxland import joint
from jaxland.jobs._shared.summaries import central_interval
from jaxland.jobs._value.areas.neighborhoods import Areas
from jaxland.jobs._value.equations import Equations, Rows
from jaxland.joint.parameters import NAMES
from jaxland.joint.unseen import coefficient_variance, deviates, kriged_draws, unknown_variance
from jaxland.joint.values import improved_effects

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
        return improved_effects(self.per_draw("phi"), self.land, self.extra)

    def reaching(self, areas: Areas) -> Self:
        """The fit carried to `areas`, which start with its own, by kriging each draw."""
        if len(areas) == len(self.areas):
            return self
        distance, fields = self.areas.distance(areas.points), {}
        for stream, name in enumerate(("land", "extra"), start=1):
            sigma, length = self.parameters[f"sigma_{name}"], self.parameters[f"range_{name}"]
            effects, noise = getattr(self, name), deviates(len(self.land), stream)
            new = kriged_draws(effects, sigma, length, distance, noise)
            fields[name] = np.hstack([effects, new])
        return replace(self, areas=areas, **fields)

    def is_extreme(self, rows: Rows, kind: str) -> Bool[np.ndarray, " rows"]:
        """Rows, such as one with a mistyped number, whose value would swamp any total."""
        coefficients = getattr(self, kind)[:, : rows.values.shape[1]]
        return ~(coefficient_variance(rows.values, coefficients) < _WIDEST_LOG_SD**2)

    def land_values(
        self,
        rows: Rows,
        area: Int[np.ndarray, " rows"],
        lot_size: Float[np.ndarray, " rows"],
        level: float,
    ) -> LandValues:
        """Each lot's mean value and its interval, and the draws of their sum."""
        coefficients = self.vacant[:, : rows.values.shape[1]]
        # One more term, with a standard normal coefficient, carries what a row does not tell.
        design = np.column_stack([rows.values, np.sqrt(_unexplained(rows, coefficients))])
        loadings = np.vstack([coefficients.T, deviates(len(self.land), 0)]).T
        drawn: Any = loadings, self.improved, np.asfortranarray(self.land), self.extra
        effects = joint.Effects(*drawn)
        summary, total = np.empty((3, len(area))), np.zeros(len(self.land))
        for first in range(0, len(area), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            lots = joint.Lots(design[some], area[some], lot_size[some])
            values = np.asarray(joint.land_values(effects, lots)).T
            summary[:, some] = values.mean(axis=1), *central_interval(values, level)
            total += values.sum(axis=0)
        return LandValues(summary[0], summary[1], summary[2], total)

    def log_prices(
        self, rows: Rows, area: Int[np.ndarray, " rows"], kind: str
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """The mean and standard deviation of a sale's log price per unit of area."""
        drawn: Any = {name: self.per_draw(name) for name in NAMES}
        effects = joint.Effects(*(getattr(self, name) for name in _EFFECTS))
        found = joint.predict(
            joint.Parameters(**drawn), effects, rows.values, area, improved=kind == "improved"
        )
        variance = np.square(found.sd) + _unexplained(rows, getattr(self, kind))
        return np.asarray(found.mean), np.sqrt(variance)


def flattened(effects: joint.Effects) -> joint.Effects:
    """Sets of draws as one list of draws, on the host."""
    return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(-1, leaf.shape[-1]), effects)


def _unexplained(
    rows: Rows, coefficients: Float[np.ndarray, "draws terms"]
) -> Float[np.ndarray, " rows"]:
    """Variance from a year with no sales, or a new level, taken to differ as known levels do."""
    return rows.year_variance + unknown_variance(rows.unknown, coefficients)
