"""`jaxland tax`: a market file in, each scenario's paths, welfare and incidence out."""

from jaxland.errors import named_in_errors
from jaxland.jobs._shared.documents import Document, TomlSource
from jaxland.jobs._shared.market import findings, horizon, results
from jaxland.jobs._shared.market.horizon import HORIZON
from jaxland.jobs._shared.market.scenarios import baseline_of, devices_used, load_market, solver
from jaxland.jobs._shared.options import check_count
from jaxland.jobs._shared.running import Precision, job
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run


@job()
def tax(
    market: TomlSource,
    *,
    years: int | None = None,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
) -> Run:
    """Solve a market under each of its tax scenarios: what each raises and wastes, and who pays.

    Args:
        market: A market file, as a path or as its parsed content. docs/dynamic.md lists the keys.
        years: The horizon, from 11 to 3,000 years. By default it is lengthened until the answer
            stops moving.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float, 64 or 32. Deadweight loss needs 64.

    Returns:
        A run with the tables `paths`, `welfare` and `incidence`, and each scenario's revenue and
        deadweight loss in `summary["scenarios"]`. docs/tax.md lists the rest.

    Examples:
        >>> from jaxland import dynamic, jobs
        >>> market = dynamic.simulate(0, buildings=1)
        >>> market["scenarios"] = [{"name": "land", "site_rate": 0.02}]
        >>> land = jobs.tax(market, years=200).summary["scenarios"]["land"]
        >>> bool(abs(land["deadweight_loss"]) < 1e-6 * land["revenue"])
        True
    """
    if years is not None:
        check_count("years", years, horizon.EARLY_YEARS, horizon.LONGEST)
    document, progress = Document.read(market), progress or Progress()
    with named_in_errors(document.name):
        model, scenarios = load_market(document.content)
        lengths = horizon.lengths(model, scenarios, years)
    outcomes, reached = horizon.lengthen(solver(model, scenarios, lengths), lengths, progress)

    found = {name: findings.scenario_summary(model, outcomes, name) for name in outcomes}
    problems = findings.problems(found, reached)
    for problem in problems:
        progress.note(problem)
    summary = {
        "headline": findings.headline(found),
        "converged": not problems,
        "notes": problems,
        "interest_rate": model.interest_rate,
        "baseline": baseline_of(outcomes),
        "years_of_change": horizon.years_of_change(model, scenarios),
        "horizon": HORIZON.store(reached),
        "devices": devices_used(model, scenarios, lengths),
        "scenarios": found,
    }
    tables = {
        "paths": results.paths_table(model, outcomes),
        "welfare": results.welfare_table(outcomes),
        "incidence": results.incidence_table(model, outcomes),
    }
    return Run("tax", summary, tables, options={"years": years}, inputs={"market": document.record})
