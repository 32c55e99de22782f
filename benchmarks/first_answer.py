"""The wait for a first answer, in processor time with empty caches, against the last release."""

import json
from functools import wraps

import numpy as np
import pandas as pd
from harness import DATA, Figure, Skipped, Timing, absent, full_size_case
from releases import RELEASE, sides

PEER = f"release {RELEASE}"

FIRST_CALL = """
import json, time
import jax, numpy as np
from jaxland import dynamic

jax.config.update("jax_enable_x64", True)
market = dynamic.Market.from_dict(dynamic.simulate(0))
rates = np.random.default_rng(0).uniform(0, 0.02, len(market.assets))
began = time.process_time()
answer = np.asarray({})
print(json.dumps([time.process_time() - began, answer.tolist()]))
"""
CALLS = {
    "stationary": "dynamic.stationary(market, rates).value",
    "its Jacobian": "jax.jacfwd(lambda x: dynamic.stationary(market, x).value)(rates)",
    "transition": "dynamic.transition(market, rates).value",
    "welfare's gradient": "jax.grad(lambda x: dynamic.transition(market, x).welfare)(rates)",
}


def against_the_release(function):
    """Give a case the two sides in place of `quick`, or skip it if there is no release."""

    @wraps(function)
    def run(quick):
        with sides() as both:
            yield from [both] if isinstance(both, Skipped) else function(*both)

    return run


def cold_and_again(ours, theirs, lines, check=None, rounds=1):
    """Two command lines in turn, which share caches. Each time is the least of some rounds."""
    seconds = np.empty((rounds, len(lines), 2))
    for each in seconds:
        for side in ours, theirs:
            side.empty_caches()
        for at, line in enumerate(lines):
            each[at] = [side.command(*line, "--out", f"run-{at}") for side in (ours, theirs)]
    labels = "from a cold start", "again, on a changed input"
    for at, (own, released) in enumerate(seconds.min(axis=0)):
        if check:
            gap = check(*(side.folder / f"run-{at}" for side in (ours, theirs)))
            yield Figure(f"{labels[at]}: largest gap from the release", gap)
        yield Timing(f"jaxland {lines[at][0]} {labels[at]}", float(own)).against(PEER, released)


def agreeing(table, keys, columns, tolerance):
    """The check that two runs agree on the rows that both have, relative to each column's size."""

    def check(*folders):
        ours, theirs = (pd.read_csv(each / table).set_index(keys)[columns] for each in folders)
        ours, theirs = ours.align(theirs, join="inner")
        assert len(ours) and ours.isna().equals(theirs.isna())
        gap = ((ours - theirs).abs().max() / theirs.abs().max()).max()
        assert gap < tolerance, f"{table} is {gap:.1e} from the release's"
        return gap

    return check


def two_markets(side):
    """The example town, and the same at another rate of interest."""
    side.command("simulate", "market", "--out", "town")
    first, second = side.folder / "town" / "market.toml", side.folder / "changed.toml"
    second.write_text(first.read_text().replace("interest_rate = 0.05", "interest_rate = 0.051"))
    assert second.read_text() != first.read_text()
    return first, second


@full_size_case
@against_the_release
def tax(ours, theirs):
    """`jaxland tax` on the example town."""
    check = agreeing("paths.csv", ["scenario", "year", "asset"], ["rent", "value", "stock"], 1e-6)
    yield from cold_and_again(ours, theirs, [["tax", file] for file in two_markets(theirs)], check)


@full_size_case
@against_the_release
def optimal_tax(ours, theirs):
    """`jaxland optimal-tax` on the example town, with one rate for all buildings."""
    options = "--revenue", "400000", "--tie", "buildings"
    lines = [["optimal-tax", file, *options] for file in two_markets(theirs)]
    check = agreeing("rates.csv", ["year", "instrument", "asset"], ["rate"], 1e-4)
    yield from cold_and_again(ours, theirs, lines, check)


@full_size_case
@against_the_release
def sorting(ours, theirs):
    """`jaxland sorting` on 91 zones and 230,000 parcels, and then on another such region."""
    for seed in "01":
        theirs.command("simulate", "region", "--seed", seed, "--out", seed)
    lines = [["sorting", theirs.folder / seed] for seed in "01"]
    check = agreeing("zones.csv", ["scenario", "zone"], ["price", "open_space", "share"], 1e-9)
    yield from cold_and_again(ours, theirs, lines, check, rounds=2)


@full_size_case
@against_the_release
def demo(ours, theirs):
    """`jaxland demo`, and then with another seed. Its model of land is not the release's."""
    yield from cold_and_again(ours, theirs, [["demo", "--seed", seed] for seed in "01"])


@full_size_case
@against_the_release
def value(ours, theirs):
    """`jaxland value` on Nashville's sales, by each version's default model."""
    if missing := absent(sales := DATA / "nashville_sales.csv.gz"):
        yield missing
    else:
        yield from cold_and_again(ours, theirs, [["value", sales]])


@full_size_case
@against_the_release
def from_python(ours, theirs):
    """The first call of each of the market's kernels in a new process, with XLA's default flags."""
    for name, call in CALLS.items():
        printed = (side.python("-c", FIRST_CALL.format(call))[0] for side in (ours, theirs))
        (own, found), (released, expected) = map(json.loads, printed)
        scale = np.abs(expected).max()
        np.testing.assert_allclose(found, expected, atol=1e-7 * scale, rtol=0, equal_nan=False)
        yield Timing(f"first call: {name}", own).against(PEER, released)
