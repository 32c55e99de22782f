"""Results as one self-contained page of HTML."""

from jaxland.errors import InputError
from jaxland.jobs.run import Run
from jaxland.report import calibration, hedonic, optimal_tax, tax, value
from jaxland.report.page import to_html

__all__ = ["render"]

_PAGES = {
    "value": value.page,
    "hedonic": hedonic.page,
    "tax": tax.page,
    "optimal-tax": optimal_tax.page,
    "calibrate": calibration.page,
}


def render(run: Run) -> str:
    """The HTML text of a run's report, ready for `run.save(folder, report)`."""
    if run.job not in _PAGES:
        raise InputError(f"There is no report for a {run.job!r} run. Upgrade jaxland.")
    return to_html(_PAGES[run.job](run))
