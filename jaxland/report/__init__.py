"""Results as one self-contained page of HTML."""

from importlib import import_module
from pkgutil import iter_modules

from jaxland.errors import InputError
from jaxland.report.common.blocks import to_html
from jaxland.runs.run import Run
from jaxland.tables.older_pandas import under_pandas_3

__all__ = ["render"]


@under_pandas_3
def render(run: Run) -> str:
    """The HTML text of a run's report, ready for `run.save(folder, report)`."""
    name = run.job.replace("-", "_")
    if name == "common" or name not in (each.name for each in iter_modules(__path__)):
        raise InputError(f"There is no report for a {run.job!r} run. Upgrade jaxland.")
    # A command's page is in the module of its name, or in the `page` of that package.
    module = import_module(f"{__name__}.{name}")
    if hasattr(module, "__path__"):
        module = import_module(f"{module.__name__}.page")
    return to_html(module.page(run))
