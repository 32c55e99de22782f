"""`jaxland ratios`: assessed values and sale prices in, a ratio study out."""

from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Literal, Unpack

import numpy as np

from jaxland.assessment.ratios import AT_ONCE
from jaxland.core.batching import devices_for
from jaxland.errors import InputError
from jaxland.jobs._shared import ratio_study, ratio_verdicts
from jaxland.jobs._shared.groups import by_label, deciles
from jaxland.jobs._shared.options import (
    MAX_SEED,
    check_choice,
    check_count,
    check_level,
    check_number,
    reading_from,
)
from jaxland.jobs._shared.running import Precision, job
from jaxland.runs.progress import Progress
from jaxland.runs.run import Run
from jaxland.schema import Schema
from jaxland.tables import Reading, Source, Table
from jaxland.tables.reader import Request
from jaxland.tables.reading import ReadingOptions
from jaxland.tables.rows.screening import ONE_SALE_A_ROW, screen_sales

MAX_RESAMPLES = 10_000
_MUCH_TRIMMED = 0.1
_STANDARD = Schema(ratio_study.Standard, "kind assessment_level level resamples")


@job()
def ratios(
    table: Source,
    *,
    assessed: str = "total_value",
    price: str = "price",
    kind: Literal["homogeneous", "residential", "income", "vacant", "rural"] = "residential",
    assessment_level: float = 1.0,
    trim: float | None = None,
    resamples: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
    distributed: str | None = None,
    precision: Precision = 64,
    **reading: Unpack[ReadingOptions],
) -> Run:
    """Compare assessed values with sale prices, overall and by group: a ratio study.

    Args:
        table: The sales, as a path or a frame, with each one's assessed value.
        assessed: The column of assessed values.
        price: The column of sale prices.
        kind: The kind of property, which picks the IAAO's standard for uniformity.
        assessment_level: The share of market value that assessments are meant to be.
        trim: Leave out ratios this many interquartile ranges beyond the quartiles. By default none.
        resamples: The number of bootstrap resamples behind the intervals.
        level: The probability that each interval holds.
        seed: The random seed of the resamples.
        progress: Hears notes, and how far the job has got.
        distributed: How to share the work among processes: see docs/scaling.md.
        precision: The bits of a float: 64, or 32 where that is sound.
        **reading: How to read the tables: the fields of `tables.Reading`. Unless `screen` is given,
            only the rules that keep one row for each sale apply.

    Returns:
        A run whose summary has each statistic with its interval and verdict. See docs/ratios.md.
    """
    how, rules = reading_from(reading), None if reading.get("screen") else ONE_SALE_A_ROW
    standard, progress = (
        ratio_study.Standard(kind, assessment_level, level, resamples),
        progress or Progress(),
    )
    _check(standard, trim, seed)
    sales, notes = _trimmed(_read(table, assessed, price, how, rules), trim)
    used = [assessed, price, "assessed", "price", "neighborhood", "parcel_id", "date"]
    notes += [sales.account, *sales.unused(used)]
    for note in notes:
        progress.note(note)

    progress.update("Resampling", 0, 1)
    values, prices = (sales.frame[name].to_numpy(float) for name in ("assessed", "price"))
    groupings = by_label(sales.frame, ["neighborhood"], sales.name)
    groups = ratio_study.study(
        values, prices, groupings | {"price_decile": deciles(prices)}, standard, seed
    )
    progress.update("Resampling", 1, 1)

    found = ratio_study.summarise(groups, standard)
    tenths = groups["median"][groups["by"] == "price_decile"].to_numpy()
    found |= ratio_verdicts.flags(found)
    summary = {
        "headline": ratio_verdicts.headline(found, tenths),
        "converged": True,
        "notes": notes,
    }
    summary |= {"rows": sales.counts, **found, "devices": devices_for(-(-resamples // AT_ONCE))}
    tables = {"groups": groups, "excluded": sales.excluded.reset_index(drop=True)}
    options = {"assessed": assessed, "price": price, "trim": trim} | _STANDARD.store(standard)
    options |= asdict(how) | {"screen": reading.get("screen")}
    record = {"table": sales.record}
    return Run("ratios", summary, tables, options=options, seed=seed, inputs=record)


def _check(standard: ratio_study.Standard, trim: float | None, seed: int) -> None:
    check_choice("kind", standard.kind, list(ratio_study.HIGHEST_COD))
    check_number("assessment-level", standard.assessment_level, above=0)
    check_count("resamples", standard.resamples, 0, MAX_RESAMPLES)
    check_level(standard.level)
    check_count("seed", seed, 0, MAX_SEED)
    if trim is not None:
        check_number("trim", trim, above=0)


def _read(
    source: Source, assessed: str, price: str, reading: Reading, rules: Collection[str] | None
) -> Table:
    """The valid sales, with the two columns renamed `assessed` and `price`."""
    if assessed == price:
        raise InputError(f"--assessed and --price both name {price!r}. Name two columns.")
    table = Request([assessed, price], reading, main=True, amounts=(price, assessed)).read(source)
    for option, name in ("assessed", assessed), ("price", price):
        if table.frame[name].dtype.kind not in "fiu":
            raise InputError(
                f"{table.name}: {name!r} does not hold numbers. Name a column of amounts with "
                f"--{option}."
            )
        table = table.without(table.frame[name] <= 0, f"invalid_{option}", f"{name} is not above 0")
    columns = {"assessed": table.frame[assessed], "price": table.frame[price]}
    table = replace(table, frame=table.frame.assign(**columns))
    if reading.screen == "default":
        # With only two amounts, two rows may be equal by chance.
        is_known = rules is None or {"parcel_id", "date"} & {*table.frame}
        among = rules if is_known else [rule for rule in ONE_SALE_A_ROW if rule != "duplicate"]
        table = screen_sales(table, reading.skip_rules, among, ("price", "assessed"))
    if len(table.frame) < 2:
        raise InputError(
            f"{table.name} has fewer than two usable sales.{table.set_aside} Check that "
            "--assessed and --price name columns of positive amounts."
        )
    return table


def _trimmed(sales: Table, trim: float | None) -> tuple[Table, list[str]]:
    """Set aside ratios more than `trim` interquartile ranges beyond a quartile."""
    if trim is None:
        return sales, list(sales.notes)
    ratio = (sales.frame["assessed"] / sales.frame["price"]).to_numpy(float)
    first, third = np.quantile(ratio, [0.25, 0.75], method="weibull")
    low, high = first - trim * (third - first), third + trim * (third - first)
    outside = (ratio < low) | (ratio > high)
    reasons = [
        f"the ratio {each:.4g} is outside {low:.4g} to {high:.4g}" for each in ratio[outside]
    ]
    note = f"Trimmed {outside.sum():,} of {len(ratio):,} sales, outside {low:.4g} to {high:.4g}."
    if outside.mean() > _MUCH_TRIMMED:
        note += " That is over a tenth, so the rest look more uniform than the roll is."
    return sales.without(outside, "outlier", reasons), [*sales.notes, note]
