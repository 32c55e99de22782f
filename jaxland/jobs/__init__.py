"""One function for each command: tables in, a `Run` out."""

from jaxland.jobs.calibration import calibrate
from jaxland.jobs.examples import demo, simulate
from jaxland.jobs.export import to_arviz
from jaxland.jobs.hedonics.job import hedonic
from jaxland.jobs.prediction import predict
from jaxland.jobs.progress import Progress
from jaxland.jobs.run import Run, load
from jaxland.jobs.simulation import Simulation
from jaxland.jobs.taxation.job import tax
from jaxland.jobs.taxation.optimal import optimal_tax
from jaxland.jobs.valuation.job import value

__all__ = [
    "Progress",
    "Run",
    "Simulation",
    "calibrate",
    "demo",
    "hedonic",
    "load",
    "optimal_tax",
    "predict",
    "simulate",
    "tax",
    "to_arviz",
    "value",
]
