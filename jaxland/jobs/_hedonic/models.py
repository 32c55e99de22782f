"""The seven models of table 2, set up on a table's sales."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from jaxland import hedonic
from jaxland.errors import InputError
from jaxland.jobs._hedonic import padding
from jaxland.jobs._hedonic.inputs import Inputs
from jaxland.jobs._hedonic.regressors import Regressors

MODELS: dict[str, tuple[Literal["none", "hybrid", "random"], str | None]] = {
    "standard": ("none", None),
    "hybrid": ("hybrid", None),
    "random": ("random", None),
    "besag-hybrid": ("hybrid", "besag"),
    "besag-random": ("random", "besag"),
    "walk-hybrid": ("hybrid", "walk"),
    "walk-random": ("random", "walk"),
}


def kind_of(name: str) -> str:
    """Which regressors a model takes: a spatial field replaces the neighborhoods' effects."""
    return "plain" if MODELS[name][1] else "located"


@dataclass(frozen=True)
class ModelBuilder:
    """Builds models on one table. The route and the graph are found once, if at all."""

    inputs: Inputs
    options: dict[str, Any]
    padded: bool = False
    """Whether to pad, so that a similar table compiles nothing."""

    @cached_property
    def log_price(self) -> np.ndarray:
        return np.log(self.inputs.sales.frame["price"].to_numpy(float))

    @cached_property
    def points(self) -> np.ndarray:
        return self.inputs.properties.points(self.options["units"])

    @cached_property
    def walk(self) -> hedonic.Walk:
        return hedonic.Walk.through(self.points, by_distance=self.options["steps"] == "distance")

    @cached_property
    def besag(self) -> hedonic.Besag:
        return hedonic.Besag.among(
            self.points, neighbours=self.options["neighbours"], radius=self.options["radius"]
        )

    def set_up(self, name: str, regressors: Regressors) -> tuple[hedonic.Model, hedonic.Data]:
        (effects, field), properties = MODELS[name], self.inputs.properties
        if effects == "hybrid" and (properties.sales == 1).sum() < 2:
            raise InputError(
                f"The model {name} needs properties that sold only once, and "
                f"{self.inputs.sales.name} has none. Choose another with --model."
            )
        steps = None
        if self.options["index"] == "walk" and regressors.periods.names:
            steps = np.zeros(len(regressors.unit))
            steps[regressors.steps] = regressors.periods.gaps
        model = hedonic.Model(
            effects, getattr(self, field) if field else None, regressors.vague_prior(), steps
        )
        design, centred = (
            regressors.matrix(self.inputs.sales.frame),
            self.log_price - self.log_price.mean(),
        )
        sales, parcels = (centred, design, properties.of_sale), len(properties.ids)
        if not self.padded or (field == "besag" and parcels > padding.MOST_IN_A_GRAPH):
            return model, padding.summarise(*sales, parcels=parcels)
        if field == "walk":
            model = replace(model, field=padding.padded_walk(self.walk))
        elif field == "besag":
            model = replace(model, field=padding.padded_besag(self.besag, self.points))
        return model, padding.padded_sales(*sales, parcels)
