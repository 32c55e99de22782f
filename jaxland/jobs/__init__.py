"""One function for each command: tables in, a `Run` out.

Each job is imported when it is first used, so that none waits for another's dependencies.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.runs.simulation import Simulation

if TYPE_CHECKING:
    from jaxland.jobs.calibration import calibrate
    from jaxland.jobs.chain import study
    from jaxland.jobs.cities.job import metro
    from jaxland.jobs.examples import demo, simulate
    from jaxland.jobs.export import to_arviz
    from jaxland.jobs.hedonics.job import hedonic
    from jaxland.jobs.parcel_values.explanation import explain
    from jaxland.jobs.prediction import predict
    from jaxland.jobs.ratio_study import ratios
    from jaxland.jobs.reform.job import shift
    from jaxland.jobs.regions.job import sorting
    from jaxland.jobs.taxation.job import tax
    from jaxland.jobs.taxation.optimal import optimal_tax
    from jaxland.jobs.valuation.job import value

__all__ = [
    "Progress",
    "Run",
    "Simulation",
    "calibrate",
    "demo",
    "explain",
    "hedonic",
    "load",
    "metro",
    "optimal_tax",
    "predict",
    "ratios",
    "shift",
    "simulate",
    "sorting",
    "study",
    "tax",
    "to_arviz",
    "value",
]

_MODULES = {
    "calibrate": "calibration",
    "demo": "examples",
    "explain": "parcel_values.explanation",
    "hedonic": "hedonics.job",
    "metro": "cities.job",
    "optimal_tax": "taxation.optimal",
    "predict": "prediction",
    "ratios": "ratio_study",
    "shift": "reform.job",
    "simulate": "examples",
    "sorting": "regions.job",
    "study": "chain",
    "tax": "taxation.job",
    "to_arviz": "export",
    "value": "valuation.job",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
