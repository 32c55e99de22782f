"""`--estimate`: preferences, the five models of amenity, and the supply of land."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxland import sorting
from jaxland.errors import InputError
from jaxland.jobs._sorting import model
from jaxland.jobs._sorting.inventory import Inventory
from jaxland.jobs._sorting.model import Conversion, Demand
from jaxland.jobs._sorting.observed import Observed, ties
from jaxland.jobs._sorting.settings import MODELS, Settings
from jaxland.runs.checkpoints import resumable
from jaxland.runs.progress import Progress
from jaxland.schema import Schema
from jaxland.sorting import AmenityFit, Estimate, PreferenceFit
from jaxland.sorting.regression import LEVEL, WEAK
from jaxland.tables import Design, independent_columns
from jaxland.tables.formulas.factors import find_column

Columns = dict[str, np.ndarray]

_SPARE_ZONES = 3
_POOR_FIT = 2.0
_ESTIMATE = Schema(Estimate, "estimate standard_error lower upper")


@dataclass
class Estimator:
    """Fits each part, and keeps the record of what it found."""

    inventory: Inventory
    observed: Observed
    settings: Settings
    notes: list[str]
    progress: Progress
    summary: dict[str, Any] = field(default_factory=lambda: {"level": LEVEL, "converged": True})
    rows: list[tuple] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=["stage", "parameter", *_ESTIMATE.fields])

    def demand(self) -> Demand:
        inventory, open_space = self.inventory, self.observed.open_space
        if open_space is None:
            raise InputError(
                f"Estimation needs a column 'open_space' in {inventory.zones.name}, or 'converted' "
                f"in {inventory.parcels.name} from which to sum it. Add one."
            )
        designs, options = self._designs(open_space), self.settings.estimation
        first = self._first_stage()
        how = {"amenity_error": first.amenity_error, **options.shape._asdict()}
        fits = {
            name: sorting.fit_amenity(first.log_amenity, open_space, *design, **how)
            for name, design in designs.items()
        }
        chosen = options.model or list(fits)[-1]
        self.summary["model"] = chosen
        self.summary["models"] = {name: self._record(name, fit) for name, fit in fits.items()}
        fit = fits[chosen]
        self._warn_if_weak(float(fit.instrument_f), f"open space in model {chosen}", "instruments")
        taste = float(fit.mean_log_taste)
        preferences = dataclasses.replace(first.preferences, mean_log_taste=taste)
        return Demand(preferences, fit.curve, np.asarray(fit.log_amenity))

    def supply(self) -> Conversion:
        inventory, names = self.inventory, list(self.settings.supply_terms)
        if inventory.converted is None or not inventory.converted.any():
            roll = inventory.parcels.name
            self.notes.append(f"{roll} shows no conversions, so supply is as given.")
            return model.given_supply(inventory, self.observed, self.settings)
        free = inventory.uses["developable"]
        zone, traits = inventory.zone[free], model.traits(inventory, names)[free]
        _check_vary_within_zones(zone, traits, names)
        seen = np.bincount(zone, minlength=len(inventory.names)) > 0
        controls = self._independent(self._columns("price_controls"), seen)
        instruments = self._columns("price_instruments")
        if seen.sum() < len(controls) + len(instruments) + 1 + _SPARE_ZONES:
            raise InputError(
                f"Only {seen.sum()} zones have developable parcels, too few to estimate "
                "price_slope. Use fewer price_controls and price_instruments, or more zones."
            )
        data = inventory.converted[free], zone, self.observed.price, traits, controls, instruments
        fit = resumable(self.progress, "Estimating supply", sorting.fit_supply, *data)
        if not fit.converged:
            self._fail("The supply logit did not converge: a term may foretell every conversion.")
        strength = float(fit.instrument_f)
        self._warn_if_weak(strength, "price in the supply model", "price_instruments")
        terms = {name: fit.terms[f"traits[{place}]"] for place, name in enumerate(names)}
        found = self._keep("supply", {"price_slope": fit.price_slope, **terms})
        self.summary["supply"] = {"parameters": found, "instrument_f": strength}
        if not instruments:
            self.notes.append("Without price_instruments, supply's slope in price may be biased.")
        if fit.price_slope.estimate < 0:
            self.notes.append("Supply was estimated to fall with price, so its slope is set to 0.")
        sizes = {name: each.estimate for name, each in terms.items()}
        return Conversion(float(fit.slope), sizes, np.asarray(fit.constants))

    def _first_stage(self) -> PreferenceFit:
        start, anchored = self.settings.preferences, self.settings.estimation.anchored
        sample = self.observed.sample(self.inventory)
        model.implied_amenity(self.inventory, self.observed, start)
        task = "Estimating preferences"
        with jax.enable_x64(True):  # Its slopes are differences, which float32 would drown.
            first = resumable(
                self.progress, task, sorting.fit_preferences, start, *sample, anchored=anchored
            )
        found = self._keep("preferences", first.estimates)
        self.summary["first_stage"] = {
            "parameters": found,
            "misfit": first.misfit,
            "lots": sample.lots.sum(),
            "anchored": anchored,
            "precision_from_data": first.precision_from_data,
        }
        self.notes += ties(self.inventory, first.log_amenity, "as observed")
        if anchored:
            from_data = first.precision_from_data
            shares = " and ".join(f"{share:.0%}" for share in from_data.values())
            self.notes.append(
                f"Lot sizes say little about {' and '.join(from_data)}, so both lean on the "
                f"file's values. The data supplied {shares} of their precision."
            )
        if first.misfit > _POOR_FIT:
            self.notes.append(
                f"The model misses the lot sizes by {math.sqrt(first.misfit):,.1f} times their "
                "sampling error. The standard errors are widened to match."
            )
        if not first.converged:
            self._fail("The first stage did not settle inside the range that the model allows.")
        return first

    def _designs(self, open_space: np.ndarray) -> dict[str, tuple[Columns, Columns]]:
        """Each of the five models that the file's terms and the number of zones allow."""
        options, everywhere = self.settings.estimation, np.ones(len(open_space), bool)
        curve = options.shape.columns(open_space)
        if not independent_columns(np.column_stack([everywhere, curve])).all():
            raise InputError(
                f"Open space, from {open_space.min():.0%} to {open_space.max():.0%}, varies too "
                "little for the curve. In [estimation], lower degree or move the knots inward."
            )
        controls, instruments = self._columns("controls"), self._columns("instruments")
        leading = self._columns("controls", first_term=True)
        towns = self._columns("jurisdiction")
        wanted = [({}, {}), (leading, {}), (controls, {}), (controls, instruments)]
        wanted.append((controls | towns, instruments))
        possible = True, leading, len(controls) > len(leading), instruments, instruments and towns
        designs = {}
        for name, (own, outside), is_possible in zip(MODELS, wanted, possible, strict=True):
            own = self._independent(own, everywhere, curve)
            if len(open_space) < len(own) + len(outside) + curve.shape[1] + 1 + _SPARE_ZONES:
                self.notes += [f"There are too few zones for model {name}."] * bool(is_possible)
            elif is_possible:
                designs[name] = own, outside
        if not designs or options.model not in (None, *designs):
            raise InputError(
                f"Model {options.model or 'I'} cannot be estimated. It needs more zones than "
                "terms; II and III need controls, IV instruments, and V a column 'jurisdiction'."
            )
        return designs

    def _columns(self, key: str, first_term: bool = False) -> Columns:
        zones, formulas = self.inventory.zones, dict(self.settings.estimation.formulas)
        if self.inventory.has("jurisdiction") and zones.frame["jurisdiction"].nunique() > 1:
            formulas["jurisdiction"] = "C(jurisdiction)"
        if key not in formulas:
            return {}
        design = Design.fit(formulas[key], zones.frame, option=f"[estimation] {key}")
        if key != "jurisdiction":  # Zones in no jurisdiction form a group of their own.
            _check_filled(self.inventory, design)
        matrix = design.matrix(zones.frame)
        if len(bad := np.flatnonzero(matrix.problems != "")):
            raise InputError(
                f"[estimation] {key} fails in zone {self.inventory.some(bad)}: "
                f"{matrix.problems[bad[0]]}. Correct {zones.name}, or change that term."
            )
        listed = zip(design.names, design.terms, matrix.values.T, strict=True)
        return {name: x for name, term, x in listed if not first_term or term == design.terms[0]}

    def _independent(self, columns: Columns, rows: np.ndarray, *before: np.ndarray) -> Columns:
        matrix = np.column_stack([np.ones(len(rows)), *before, *columns.values()])[rows]
        kept = dict(zip(reversed(columns), independent_columns(matrix)[::-1], strict=False))
        repeats = [name for name in columns if not kept[name]]
        self.notes += [f"{name} repeats other terms, so it was left out." for name in repeats]
        return {name: column for name, column in columns.items() if kept[name]}

    def _record(self, name: str, fit: AmenityFit) -> dict[str, Any]:
        return {
            "parameters": self._keep(f"model {name}", fit.estimates),
            "open_space": fit.curve.coefficients,
            "peak": fit.curve.peak(),
            "instrument_f": float(fit.instrument_f),
            "weak_instruments": bool(fit.instrument_f < WEAK),
        }

    def _keep(self, stage: str, estimates: dict[str, Estimate]) -> dict[str, dict[str, float]]:
        self.rows += [(stage, name, *map(float, each)) for name, each in estimates.items()]
        return {name: _ESTIMATE.store(each) for name, each in estimates.items()}

    def _warn_if_weak(self, strength: float, subject: str, key: str) -> None:
        if strength < WEAK:
            self.summary["weak_instruments"] = True
            self.notes.append(
                f"The instruments for {subject} are weak: their F is {strength:.1f}, under "
                f"{WEAK:g}, as they explain little of it. The estimates may be biased and their "
                f"intervals too narrow. Find stronger {key}, or leave them out."
            )

    def _fail(self, cause: str) -> None:
        self.summary["converged"] = False
        self.notes.append(cause)


def _check_filled(inventory: Inventory, design: Design) -> None:
    """A design would put the mean in a blank, and add a term that the user never asked for."""
    for name in design.variables:
        if len(blank := np.flatnonzero(find_column(inventory.zones.frame, name).isna())):
            raise InputError(
                f"{inventory.zones.name}: {name} is blank in zone {inventory.some(blank)}. "
                f"Fill it in, or take it out of {design.option}."
            )


def _check_vary_within_zones(zone: np.ndarray, traits: np.ndarray, names: list[str]) -> None:
    _, first, inverse = np.unique(zone, return_index=True, return_inverse=True)
    if names and not (kept := independent_columns(traits - traits[first][inverse])).all():
        raise InputError(
            f"Within zones, {names[int(np.argmin(kept))]} is constant or repeats other terms, so "
            "its effect on supply cannot be estimated. Take it out of [supply.terms]."
        )
