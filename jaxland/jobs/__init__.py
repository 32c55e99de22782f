"""One function for each command: tables in, a `Run` out.

Each job is imported when it is first used, so that none waits for another's dependencies.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxland.runs.progress import Progress
from jaxland.runs.run import Run, load, to_arviz
from jaxland.runs.simulation import Simulation
from jaxland.tables.older_pandas import under_pandas_3

if TYPE_CHECKING:
    from jaxland.jobs._calibrate import calibrate
    from jaxland.jobs._check.job import check
    from jaxland.jobs._demo import demo
    from jaxland.jobs._explain import explain
    from jaxland.jobs._hedonic.job import hedonic
    from jaxland.jobs._metro.job import metro
    from jaxland.jobs._optimal_tax.job import optimal_tax
    from jaxland.jobs._predict import predict
    from jaxland.jobs._ratios import ratios
    from jaxland.jobs._shift.job import shift
    from jaxland.jobs._simulate import simulate
    from jaxland.jobs._sorting.job import sorting
    from jaxland.jobs._study import study
    from jaxland.jobs._tax import tax
    from jaxland.jobs._value.job import value

__all__ = [
    "Progress",
    "Run",
    "Simulation",
    "calibrate",
    "check",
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


def __getattr__(name: str) -> Any:
    """The job NAME is in the module `_NAME`, or in the `job` of that package."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}._{name}")
    if hasattr(module, "__path__"):
        module = import_module(f"{module.__name__}.job")
    return under_pandas_3(getattr(module, name))


def __dir__() -> list[str]:
    return __all__
