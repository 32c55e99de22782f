"""One function for each command: tables in, a `Run` out.

Each job is imported when it is first used, so that none waits for another's dependencies.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load
from jaxland.runs.simulation import Simulation

if TYPE_CHECKING:
    from jaxland.jobs._calibrate import calibrate
    from jaxland.jobs._hedonic.job import hedonic
    from jaxland.jobs._metro.job import metro
    from jaxland.jobs._optimal_tax.job import optimal_tax
    from jaxland.jobs._predict import predict
    from jaxland.jobs._ratios import ratios
    from jaxland.jobs._shared.export import to_arviz
    from jaxland.jobs._shift.job import shift
    from jaxland.jobs._simulate import demo, simulate
    from jaxland.jobs._sorting.job import sorting
    from jaxland.jobs._study import study
    from jaxland.jobs._tax import tax
    from jaxland.jobs._value.job import value
    from jaxland.jobs._value.parcels.explanation import explain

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
    "calibrate": "_calibrate",
    "demo": "_simulate",
    "explain": "_value.parcels.explanation",
    "hedonic": "_hedonic.job",
    "metro": "_metro.job",
    "optimal_tax": "_optimal_tax.job",
    "predict": "_predict",
    "ratios": "_ratios",
    "shift": "_shift.job",
    "simulate": "_simulate",
    "sorting": "_sorting.job",
    "study": "_study",
    "tax": "_tax",
    "to_arviz": "_shared.export",
    "value": "_value.job",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
