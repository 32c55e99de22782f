"""Results as self-contained pages of HTML: a report, and a map."""

from importlib import import_module
from pkgutil import iter_modules

from jaxland.errors import InputError
from jaxland.report.common.blocks import to_html
from jaxland.runs.run import Run
from jaxland.runs.store import MAP
from jaxland.tables.older_pandas import under_pandas_3

__all__ = ["render", "render_map"]


@under_pandas_3
def render(run: Run, link_map: bool = False) -> str:
    """Draw a run's report.

    Args:
        run: The result of any job, fresh or loaded with its tables.
        link_map: Whether to link to a `map.html` in the same folder.

    Returns:
        The HTML text, ready for `run.save(folder, report)`.
    """
    name = run.job.replace("-", "_")
    if name in ("common", "map") or name not in (each.name for each in iter_modules(__path__)):
        raise InputError(f"There is no report for a {run.job!r} run. Upgrade jaxland.")
    # A command's page is in the module of its name, or in the `page` of that package.
    module = import_module(f"{__name__}.{name}")
    if hasattr(module, "__path__"):
        module = import_module(f"{module.__name__}.page")
    return to_html(module.page(run), MAP if link_map else None)


@under_pandas_3
def render_map(run: Run) -> str | None:
    """Draw the map of a `value` or `shift` run, on which parcels can be looked up.

    Args:
        run: The result of any job, fresh or loaded with its tables.

    Returns:
        The HTML text, ready for `run.save(folder, map_page=text)`. None for any other job, and
        for a run that has nothing to draw or to look up.

    Examples:
        >>> import pandas as pd
        >>> from jaxland import jobs, report
        >>> roll = pd.DataFrame({"land_value": [40e3, 90e3], "total_value": [200e3, 100e3]})
        >>> roll = roll.assign(parcel_id=["A", "B"], longitude=[-72.67, -72.66], latitude=42.27)
        >>> report.render_map(jobs.shift(roll, rate=0.01, ratio=4))[:15]
        '<!DOCTYPE html>'
    """
    if run.job not in ("value", "shift"):
        return None
    from jaxland.report.map.page import map_page

    return map_page(run)
