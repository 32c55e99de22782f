"""Results as one self-contained page of HTML."""

from importlib import import_module

from jaxland.errors import InputError
from jaxland.report.common.blocks import to_html
from jaxland.runs.run import Run

__all__ = ["render"]

# The module whose `page` lays out each job's report, imported when it is needed.
_PAGES = {
    "value": "value.page",
    "explain": "explain",
    "hedonic": "hedonic",
    "tax": "tax.page",
    "optimal-tax": "optimal_tax",
    "calibrate": "calibrate",
    "metro": "metro.page",
    "sorting": "sorting.page",
    "ratios": "ratios",
    "shift": "shift.page",
}


def render(run: Run) -> str:
    """The HTML text of a run's report, ready for `run.save(folder, report)`."""
    if run.job not in _PAGES:
        raise InputError(f"There is no report for a {run.job!r} run. Upgrade jaxland.")
    return to_html(import_module(f"{__name__}.{_PAGES[run.job]}").page(run))
