"""Several levies with their own borders and classes, and who gains."""

import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from jaxland import InputError, assessment, jobs, report
from jaxland.cli import main
from jaxland.jobs._value.draws import land_draws

LEVIES = pd.DataFrame(
    [
        *(("county", district, None, 0.004) for district in ("01", "02", "03")),
        *(("city", d, c, r) for d in ("01", "02") for c, r in (("home", 0.005), ("shop", 0.009))),
        ("<b>school", "02", None, 0.007),
        ("<b>school", "03", None, 0.006),
    ],
    columns=["levy", "tax_district", "tax_class", "rate"],
)


def roll(seed=0, size=120):
    rng = np.random.default_rng(seed)
    total = np.round(rng.lognormal(12.3, 0.6, size))
    return pd.DataFrame(
        {
            "parcel_id": [f"{number:03d}" for number in range(size)],
            "land_value": np.round(total * rng.beta(2, 4, size)),
            "total_value": total,
            "tax_district": rng.choice(["01", "02", "03"], size),
            "tax_class": rng.choice(["home", "shop"], size),
            "exemption": rng.choice([0, 20_000], size),
            "credit": rng.choice([0, 0, 150], size),
        }
    )


def by_pandas(roll, ratio, only=(), exemption=0, credit=0, max_increase=None, max_share=None):
    """A row for each parcel and levy, unrounded."""
    lines = roll.merge(LEVIES, on="tax_district", suffixes=("", "_billed"))
    lines = lines[lines.tax_class_billed.isna() | (lines.tax_class_billed == lines.tax_class)]
    moved = lines.levy.isin(only or lines.levy)
    share = lines.rate / lines.groupby("parcel_id").rate.transform("sum")
    taxable = (lines.total_value - lines.exemption).clip(lower=0)
    before = (lines.rate * taxable - share * lines.credit).clip(lower=0)
    off = share * lines.credit + credit * share / share[moved].groupby(lines.parcel_id).transform(
        "sum"
    )
    base = lines.land_value + (lines.total_value - lines.land_value) / ratio
    base *= lines.rate * (1 - (lines.exemption + exemption) / lines.total_value).clip(lower=0)
    cap = (max_share or np.inf) * lines.total_value * share
    cap = cap if max_increase is None else np.minimum(cap, (1 + max_increase) * before)
    after = before.copy()
    for at in lines[moved].groupby("levy").groups.values():

        def paid(factor, at=at):
            return np.clip(factor * base[at].values - off[at].values, 0, cap[at].values)

        after[at] = paid(brentq(lambda x, at=at: paid(x).sum() - before[at].sum(), 0, 1e4))
    return lines[["parcel_id", "levy"]].assign(before=before, after=after)


def cents(bills):
    assert_allclose(100 * bills, np.round(100 * bills), rtol=0, atol=1e-5)
    return np.round(100 * bills).astype(int)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.fixed_dictionaries(
        {"ratio": st.sampled_from([2, 4, math.inf])},
        optional={
            "only": st.sampled_from([["city"], ["county", "<b>school"]]),
            "exemption": st.just(10_000),
            "credit": st.just(100),
            "max_increase": st.just(0.5),
            "max_share": st.just(0.03),
        },
    ),
)
def test_bills_match_pandas_and_each_levy_is_neutral_to_the_cent(seed, options):
    table = roll(seed)
    run = jobs.shift(table, levies=LEVIES, phase_in=3, **options)
    lines = run.tables["levy_bills"].merge(by_pandas(table, **options), "outer", validate="1:1")
    assert_allclose(lines["bill_before"], lines["before"], rtol=0, atol=0.01)
    # A cap is rounded down from a rounded bill, and the other parcels make up those cents.
    is_capped = bool({"max_increase", "max_share"} & set(options))
    assert_allclose(
        lines["bill_after"], lines["after"], rtol=1e-4 * is_capped, atol=0.01 + 0.02 * is_capped
    )
    bills = cents(lines[["bill_before", "bill_after"]])
    by_levy, parcels = bills.groupby(lines["levy"]).sum(), run.tables["parcels"]
    assert_array_equal(by_levy["bill_before"], by_levy["bill_after"])
    assert_array_equal(bills.groupby(lines["row"]).sum(), cents(parcels[bills.columns]))
    assert set(cents(parcels.filter(regex="^bill")).sum()) == {by_levy["bill_after"].sum()}
    kept = lines[~lines["levy"].isin(options.get("only", lines["levy"]))]
    assert_array_equal(kept["bill_before"], kept["bill_after"])


def test_the_rates_table_gives_the_bills_and_the_averages_give_the_revenue(tmp_path):
    table = roll().drop(columns=["exemption", "credit"])
    run = jobs.shift(table, levies=LEVIES, ratio=4, only="city")
    rates, summary = run.tables["levies"], run.summary
    city = rates[rates["levy"] == "city"]
    assert_allclose(city["land_rate"] / city["rate_before"], summary["levies"]["city"]["factor"])
    lines = table.merge(city).merge(run.tables["levy_bills"])
    land, building = lines["land_value"], lines["total_value"] - lines["land_value"]
    owed = land * lines["land_rate"] + building * lines["building_rate"]
    assert len(lines) == (table["tax_district"] != "03").sum()
    assert_allclose(lines["bill_after"], owed, rtol=0, atol=0.01)
    land, total = summary["land_value"], summary["total_value"]
    raised = summary["land_rate"] * land + summary["building_rate"] * (total - land)
    assert_allclose(
        [raised, summary["current_rate"] * total], summary["revenue"], rtol=0, atol=0.02
    )
    run.save(tmp_path, page := report.render(run))
    assert "&lt;b&gt;school" in page and "<b>school" not in page
    assert report.render(jobs.load(tmp_path)) == page


def test_levies_that_all_cover_the_town_act_as_their_sum():
    levies = pd.DataFrame({"levy": ["a", "b"], "tax_district": "all", "rate": [0.004, 0.009]})
    options = {"ratio": 4, "credit": 100, "exemption": 9000, "max_bill": 9000, "abated_share": 0.2}
    table = roll().assign(tax_district="all")
    two, one = jobs.shift(table, levies=levies, **options), jobs.shift(table, rate=0.013, **options)
    assert_allclose(*(run.tables["parcels"]["bill_after"] for run in (two, one)), rtol=0, atol=0.03)
    assert_allclose(two.summary["land_rate"], one.summary["land_rate"], rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Mills", 1e3),
        ("mill_rate", 1e3),
        ("Rate (%)", 100),
        ("RatePct", 100),
        ("Rate per $1,000", 1e3),
        ("rate per $100", 100),
        ("Tax Rate", 1),
    ],
)
def test_a_header_gives_the_unit_and_lost_zeros_do_no_harm(tmp_path, header, times):
    theirs = LEVIES.drop(columns="rate").assign(**{header: (times * LEVIES["rate"]).round(6)})
    theirs = theirs.assign(
        tax_district=theirs["tax_district"].astype(int), tax_class=theirs["tax_class"].str.upper()
    )
    theirs.to_csv(tmp_path / "levies.csv", index=False)
    found, clean = (
        jobs.shift(roll(), levies=x, ratio=4) for x in (tmp_path / "levies.csv", LEVIES)
    )
    assert found.tables["parcels"].equals(clean.tables["parcels"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"levies": LEVIES.query("tax_district != '03'")}, "lists the tax_district .* '03'"),
        (
            {"levies": LEVIES.query("tax_class == 'home' or tax_district == '03'")},
            "tax_class 'shop'",
        ),
        (
            {"levies": LEVIES.assign(rate=LEVIES["rate"] * 1000)},
            "row 2: 4 under 'rate'.*rate_mills",
        ),
        ({"levies": LEVIES.assign(rate=LEVIES["rate"] * 50)}, "all levies together is 100%"),
        ({"levies": LEVIES.rename(columns={"rate": "mills"})}, "all levies together is 0.002%"),
        ({"levies": LEVIES.assign(rate=-0.01)}, "-1% of value"),
        ({"levies": LEVIES.assign(rate=LEVIES["rate"].shift())}, "row 2: rate is blank"),
        ({"levies": LEVIES.assign(rate="0.4%")}, "not a plain number"),
        ({"levies": LEVIES.assign(mills=4)}, "rate could be"),
        ({"levies": LEVIES.drop(columns="rate")}, "no column 'rate'"),
        ({"levies": pd.concat([LEVIES, LEVIES.head(1).assign(rate=0.1)])}, "already has another"),
        ({"levies": LEVIES.assign(levy=LEVIES["levy"].shift())}, "row 2: levy is blank"),
        ({"only": "citty"}, "Did you mean 'city'"),
        ({"rate": 0.01}, "both give"),
        ({"levies": None}, "needs --rate"),
        ({"levies": None, "rate": 0.01, "only": ["city"]}, "--only picks"),
        ({"max_share": 0.001}, "for the levy 'county'"),
        ({"roll": roll().drop(columns="tax_class")}, "no column 'tax_class'"),
        ({"group_by": ["incom"]}, "no column 'incom'"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        jobs.shift(**{"roll": roll(), "levies": LEVIES, "ratio": 4} | options)


def test_irregular_parcels_are_noted_and_a_blank_class_is_the_levys_default():
    table = roll().assign(exempt=0)
    table.loc[:3, "tax_district"] = ["01", None, None, "01"]
    table.loc[0, "tax_class"], table.loc[2, "exempt"], table.loc[3, "land_value"] = (
        "farm",
        1,
        np.nan,
    )
    run = jobs.shift(table, levies=LEVIES, ratio=4)
    notes, lines = run.tables["parcels"]["note"], run.tables["levy_bills"].set_index("parcel_id")
    assert "does not list" in notes[0] and list(notes[1:3]) == [
        "tax_district is blank",
        "exempt from the tax",
    ]
    assert lines.loc["000", "levy"] == "county"
    assert_array_equal(lines.loc["003", "bill_before"], lines.loc["003", "bill_after"])
    rest = pd.DataFrame([("city", "01", None, 0.001)], columns=LEVIES.columns)
    rates = jobs.shift(table, levies=pd.concat([LEVIES, rest]), ratio=4).tables["levies"]
    assert rates["parcels"].iloc[-1] == 1


def test_draws_of_a_run_reach_every_levy():
    run = jobs.load(Path(__file__).parents[1] / "stored-runs/value-parcels-2")
    lots = run.tables["parcels"].dropna(subset="land_value").head(120).reset_index(drop=True)
    made = roll(size=len(lots))
    table = lots.iloc[:, :5].assign(**made[["tax_district", "tax_class"]])
    table["total_value"] = total = np.linspace(1.5, 4, len(lots)) * lots["land_value"].to_numpy()
    options = {"assessment_level": 1, "draws": 40, "totals": "ignore", "ratio": 4, "credit": 20}
    found = jobs.shift(table, levies=LEVIES, only=["city", "county"], run=run, **options)
    draws = np.minimum(np.exp(land_draws(run, table, 40, 0)[:].T), total)
    table = table.assign(exemption=0, credit=0)
    lines = [
        by_pandas(table.assign(land_value=land), 4, ["city", "county"], credit=20) for land in draws
    ]
    bills = np.array([each.groupby("parcel_id", sort=False)["after"].sum() for each in lines])
    parcels, ordered = found.tables["parcels"], np.sort(bills, axis=0)
    tail = int((1 - 0.9) / 2 * 40)
    assert_allclose(parcels["bill_after_lower"], ordered[tail], rtol=1e-5, atol=0.02)
    assert_allclose(parcels["bill_after_upper"], ordered[-1 - tail], rtol=1e-5, atol=0.02)
    rates = found.tables["levies"]
    assert_array_equal(rates["land_rate_lower"] < rates["land_rate_upper"], rates["reformed"])


def test_the_kernels_give_each_levys_factor_and_its_derivative():
    table = roll().drop(columns=["exemption", "credit"])
    run = jobs.shift(table, levies=LEVIES, ratio=4)
    land, total = table["land_value"].to_numpy(), table["total_value"].to_numpy()
    bills = run.tables["levy_bills"].pivot_table("bill_before", "levy", "row", fill_value=0)

    def factors(weight):
        def one(paid):
            return assessment.neutral_rate(
                paid.sum(), land, total, weight, None, paid / total
            ).value

        return jax.vmap(one)(bills.to_numpy())

    expected = [run.summary["levies"][name]["factor"] for name in bills.index]
    assert_allclose(factors(0.25), expected, rtol=1e-5)
    slope = (factors(0.25 + 1e-6) - factors(0.25 - 1e-6)) / 2e-6
    assert_allclose(jax.jacrev(factors)(0.25), slope, rtol=1e-6)


def test_who_gains_by_a_joined_income_and_at_other_ratios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = roll().assign(tract=np.arange(120) % 11).drop(columns=["exemption", "credit"])
    table.loc[:4, "land_value"] = table["total_value"] * pd.Series([1, 1, 0.8, 0.7, 0.6])
    table.to_csv("roll.csv", index=False)
    LEVIES.to_csv("levies.csv", index=False)
    incomes = pd.DataFrame({"tract": range(10), "Median Income": np.arange(10) * 7000 + 30_500})
    incomes.to_csv("tracts.csv", index=False)
    line = "shift roll.csv --levies levies.csv --ratio 4 --ratio inf --ratio 2 --max-share 0.05"
    more = [
        "--join",
        "tracts.csv on tract=tract",
        "--group-by",
        "Median Income",
        "--format",
        "xlsx",
    ]
    assert main([*line.split(), *more]) == 0
    run = jobs.load("jaxland-shift")
    groups, change = (
        run.tables["groups"].set_index(["by", "group"]),
        run.tables["parcels"]["change"],
    )
    by_income = groups.loc["median_income"]
    assert by_income.index[0] == "30,500 to 37,500" and by_income.index[-1] == "(blank)"
    assert_allclose(by_income["change"], change.groupby(table["tract"] // 2).sum(), atol=1e-6)
    share = table["land_value"] / table["total_value"]
    for kind, chosen in ("vacant", share >= 0.9), ("underused", share.between(2 / 3, 0.9)):
        assert_allclose(groups.loc[("development", kind), "change"], change[chosen].sum())
    for row in run.tables["comparison"].itertuples():
        alone = jobs.shift(table, levies=LEVIES, ratio=row.ratio, max_share=0.05)
        for key in "land_rate", "building_rate", "parcels_paying_more":
            assert_allclose(getattr(row, key), alone.summary[key])
        own = run.tables["comparison_groups"].query(f"ratio == {row.ratio} and group == 'vacant'")
        assert_allclose(
            own["bill_after"],
            alone.summary["development"]["vacant"]["bill_after"],
            rtol=0,
            atol=0.1,
        )
    page = Path("jaxland-shift/report.html").read_text()
    assert all(words in page for words in ("By median_income", "Other ratios", "underused land"))


def test_a_compared_ratio_that_cannot_raise_the_revenue_is_left_blank():
    table = roll().assign(land_value=lambda x: x["land_value"] * (x.index < 9))
    run = jobs.shift(table, rate=0.01, ratio=[2, math.inf], max_increase=0.5)
    assert run.converged and run.tables["comparison"].iloc[1, 1:].isna().all()
    assert "At a ratio of inf" in report.render(run)
