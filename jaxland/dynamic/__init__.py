"""A real estate market in perfect-foresight equilibrium under taxes (Anas, 2002)."""

from jaxland.dynamic.activity import Activity, path_activity, stationary_activity
from jaxland.dynamic.calibration import calibrate
from jaxland.dynamic.flows import Choices, path_choices, stationary_choices
from jaxland.dynamic.horizon import choose_horizon
from jaxland.dynamic.market import Market
from jaxland.dynamic.optimum import Optimum, optimal_tax
from jaxland.dynamic.parsing import parse_scenarios
from jaxland.dynamic.paths import Path, transition
from jaxland.dynamic.policy import Policy
from jaxland.dynamic.simulator import simulate
from jaxland.dynamic.steady import State, stationary
from jaxland.dynamic.taxes import Taxes

__all__ = [
    "Activity",
    "Choices",
    "Market",
    "Optimum",
    "Path",
    "Policy",
    "State",
    "Taxes",
    "calibrate",
    "choose_horizon",
    "optimal_tax",
    "parse_scenarios",
    "path_activity",
    "path_choices",
    "simulate",
    "stationary",
    "stationary_activity",
    "stationary_choices",
    "transition",
]
