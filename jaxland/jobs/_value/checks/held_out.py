"""How the land values fare against land sales that did not inform them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxland.assessment.limits import FEWEST, Measure, median_within, no_worse_than
from jaxland.assessment.nearby import clustering, nearby_log_price
from jaxland.jobs._value.checks import probes
from jaxland.jobs._value.checks.verdicts import Check, judged, not_made, of_cases, too_few

_MOST_SCORED = 20_000
_KINDS = {"vacant": ("vacant sales", 0.0), "teardown": ("teardowns", 0.15)}
"""With the level that is expected of each: a teardown's buyer outbids those who would keep it."""
_LEVEL_TOLERANCE, _MOST_CLUSTERING = 0.15, 0.1
_FEWEST_FOR_A_LEVEL = 10
_YEAR = pd.Timedelta(days=365.2425)


def held_out_checks(
    sales: pd.DataFrame,
    land_value: Float[np.ndarray, " land_sales"],
    land_share: float | None,
    rng: np.random.Generator,
) -> list[Check]:
    """`land_value` is held out, and is of the sales with `vacant` = 1, in order."""
    land = np.flatnonzero(sales["vacant"] == 1)
    scored = _scored(sales, land, land_value, rng)
    checks = [_land_sales(len(land), land_share)]
    for kind, (what, level) in _KINDS.items():
        checks += _scores(kind, scored[scored["kind"] == kind], f"held-out {what}", level)
    return [*checks, _clustered(sales, scored)]


def _scored(
    sales: pd.DataFrame,
    land: np.ndarray,
    land_value: Float[np.ndarray, " land_sales"],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """By position among the sales: each one's kind, its error, and the naive estimate's."""
    log_price = np.log(sales["price"].to_numpy(float))
    kind = np.where(probes.is_teardown(sales)[land], "teardown", "vacant")
    scored = pd.DataFrame({"kind": kind, "error": log_price[land] - np.log(land_value)}, land)
    scored = scored.iloc[probes.some(len(scored), _MOST_SCORED, rng)].dropna()
    homes = np.flatnonzero(probes.is_home(sales))
    if len(homes) < FEWEST or scored.empty:
        return scored.assign(naive=np.nan)
    homes = homes[probes.some(len(homes), probes.MOST_SEARCHED, rng)]
    rows = np.append(scored.index, homes)
    frame = sales.filter(["longitude", "latitude", "date", "parcel_id"]).iloc[rows]
    is_scored = np.arange(len(rows)) < len(scored)
    naive = log_price[scored.index] - nearby_log_price(
        probes.places_of(frame),
        _years(frame),
        probes.parcels_of(frame),
        log_price[rows],
        np.flatnonzero(~is_scored),
        np.flatnonzero(is_scored),
    )
    expected = np.array([_KINDS[each][1] for each in scored["kind"]])
    return scored.assign(naive=naive - np.median(naive - expected))


def _years(frame: pd.DataFrame) -> Float[np.ndarray, " rows"]:
    if "date" not in frame or frame["date"].isna().all():
        return np.zeros(len(frame))
    return ((frame["date"] - frame["date"].median()) / _YEAR).fillna(0).to_numpy(float)


def _land_sales(count: int, stated: float | None) -> Check:
    sales = f"{count:,} land sale{'s' * (count != 1)}" if count else "no land sale"
    given = "" if stated is None else f", and on the stated land share of {stated:.0%}"
    return judged(
        "land_sales",
        Measure(count, _FEWEST_FOR_A_LEVEL if stated is None else 0, np.nan, count),
        f"The level of the land values rests on {sales}{given}.",
        "All of them could be too high or too low together. Add sales of vacant lots or "
        "teardowns, or give the default model a --land-share.",
    )


def _scores(kind: str, scored: pd.DataFrame, what: str, level: float) -> Iterator[Check]:
    errors, naive = scored["error"].to_numpy(float), scored["naive"].to_numpy(float)
    yield _against_naive(f"{kind}_error", errors, naive, what, "miss the prices of {} by")
    yield of_cases(
        f"{kind}_level",
        scored["error"],
        what,
        partial(median_within, least=level - _LEVEL_TOLERANCE, most=level + _LEVEL_TOLERANCE),
        f"The typical price of {{cases}} is {np.exp(scored['error'].median()):.2f} times the land "
        "value ({figure:+z.2f} in logs).",
        "The land values look too " + ("low." if scored["error"].median() > level else "high."),
    )
    errors, naive = (each - pd.Series(each).median() for each in (errors, naive))
    verb = "miss the prices of {}, apart from their level, by"
    yield _against_naive(f"{kind}_spread", errors, naive, what, verb)


def _against_naive(
    name: str,
    errors: Float[np.ndarray, " sales"],
    naive: Float[np.ndarray, " sales"],
    what: str,
    verb: str,
) -> Check:
    if len(errors) < FEWEST:
        return too_few(name, len(errors), what)
    ours, rival = np.sqrt(np.mean([errors**2, naive**2], axis=1))
    finding = f"Land values {verb.format(f'{len(errors):,} {what}')} {ours:.2f} in logs."
    if np.isnan(rival):
        why = f"{finding} There are too few improved sales for a rule of thumb to compare with."
        return not_made(name, why, len(errors))._replace(figure=ours)
    finding += f" A fixed share of nearby house prices misses by {rival:.2f}."
    return judged(name, no_worse_than(errors, naive), finding)


def _clustered(sales: pd.DataFrame, scored: pd.DataFrame) -> Check:
    """A parcel's repeat sales would agree with each other, so only one of them counts."""
    errors = scored["error"] - scored.groupby("kind")["error"].transform("median")
    frame = sales.iloc[scored.index]
    once = np.unique(probes.parcels_of(frame), return_index=True)[1]
    return of_cases(
        "clustering",
        errors.iloc[once],
        "held-out land sales",
        partial(clustering, probes.places_of(frame.iloc[once]), most=_MOST_CLUSTERING),
        "The errors on {cases} have a correlation of {figure:+z.2f} with those of the nearest.",
        "Whole districts are valued too high or too low.",
    )
