import dataclasses
import json
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from jaxland import InputError, jobs, report, sorting
from jaxland.cli import main
from jaxland.jobs._sorting import findings
from jaxland.jobs._sorting.inventory import Inventory
from jaxland.jobs._sorting.model import traits
from jaxland.jobs._sorting.settings import Settings
from jaxland.runs.progress import Progress
from jaxland.sorting import Preferences
from jaxland.sorting.simulator import choose_zones
from jaxland.tables import Reading

SIZES = {"seed": 1, "zones": 12, "parcels": 3000}


@pytest.fixture(scope="module")
def simulation():
    return jobs.simulate("region", **SIZES)


@pytest.fixture
def region(simulation):
    tables = {role: simulation.files[f"{role}.csv"].copy() for role in ("zones", "parcels")}
    return tomllib.loads(simulation.files["region.toml"]) | tables


def zones_of(run, scenario):
    return run.tables["zones"].query("scenario == @scenario").set_index("zone")


def notes(region, **options):
    run = jobs.sorting(region | {"policies": []}, **options)
    assert run.converged
    return " ".join(run.summary["notes"])


def check_against_parcels_and_households(run, parcels, draws):
    """From the written results alone. Returns each zone's errors, in standard errors."""
    p, supply, scores = Preferences(**run.summary["preferences"]), run.summary["supply"], []
    for name in run.summary["scenarios"]:
        zones = zones_of(run, name)
        held = run.tables["policy_parcels"].query("scenario == @name")["parcel_id"]
        own = zones.loc[parcels["zone"]].set_index(parcels.index)
        odds = own["supply_constant"] + sum(parcels[k] * v for k, v in supply["terms"].items())
        odds += supply["price_slope"] * np.log(own["price"] * (1 - own["tax_wedge"]))
        free = (parcels["use"] == "developable") & ~parcels["parcel_id"].isin(held)
        built = free * expit(odds) + (parcels["use"] == "residential")
        shares = pd.DataFrame({"all": 1, "built": built, "other": parcels["use"] == "other"})
        total = shares.mul(parcels["lot_size"], axis=0).groupby(parcels["zone"]).sum()
        assert_allclose(zones["residential_land"], total["built"], rtol=1e-10)
        assert_allclose(zones["open_space"], 1 - (total["built"] + total["other"]) / total["all"])
        curve = np.polyval([*run.summary["amenity"]["open_space"][::-1], 0], zones["open_space"])
        assert_allclose(zones["log_amenity"], curve + zones["other_amenity"], atol=1e-12)

        price, access, amenity = (zones[k].to_numpy() for k in ("price", "access", "log_amenity"))
        income, home = choose_zones(
            np.random.default_rng(len(scores)), p, draws, price, access, amenity
        )
        lot = p.lot_size(price[home], access[home], income) * p.households / draws
        expected = draws * zones["share"]
        scores.append((np.bincount(home) - expected) / np.sqrt(expected))
        scores.append(
            (np.bincount(home, lot) - total["built"]) / np.sqrt(np.bincount(home, lot**2))
        )
        assert run.summary["scenarios"][name]["residual"] < 1e-8
    return np.array(scores)


def test_the_commands_write_an_equilibrium_that_can_be_checked(tmp_path, simulation, monkeypatch):
    monkeypatch.setattr("jaxland.cli.process.use_compilation_cache", lambda: None)
    sizes = [f"--{name}={size}" for name, size in SIZES.items()]
    assert main(["simulate", "region", "--out", str(tmp_path / "wake"), *sizes]) == 0
    with (tmp_path / "wake" / "region.toml").open("a") as file:
        file.write('[[policies]]\nname = "<b>$tax^$"\nland_tax = {"03" = 0.02}\n')
    assert main(["sorting", str(tmp_path / "wake"), "--out", str(tmp_path / "run")]) == 0
    run = jobs.load(tmp_path / "run")
    assert list(run.summary["scenarios"]) == ["baseline", "fringe", "dense", "ring", "<b>$tax^$"]
    scores = check_against_parcels_and_households(run, simulation.files["parcels.csv"], 100_000)
    assert np.abs(scores).max() < 4
    assert run.summary["baseline_fit"]["largest_gap"] < 1e-6
    truth = json.loads(simulation.files["truth.json"])["preferences"]
    assert run.summary["preferences"] == pytest.approx(truth)
    assert "<b>" not in (tmp_path / "run" / "report.html").read_text()
    cost = 0.85 * (0.08692 + np.array([0.01, 0.03])) + 0.06 - 0.02886
    assert_allclose(zones_of(run, "<b>$tax^$")["tax_wedge"]["03"], 1 - cost[0] / cost[1])


def test_each_policy_takes_the_parcels_that_it_should(region):
    parcels = region["parcels"].set_index("parcel_id")
    free = parcels[parcels["use"] == "developable"]
    listed = {"name": "list", "protect_parcels": [free.index[0]], "freeze_zones": ["05"]}
    run = jobs.sorting(region | {"policies": [*region["policies"], listed]})
    taken = dict(list(run.tables["policy_parcels"].groupby("scenario")))
    budget = region["policies"][0]["budget"]
    for name in "fringe", "dense":
        cost = 2 / 3 * parcels["land_value"][taken[name]["parcel_id"]].sum()
        assert 0.99 * budget <= cost <= budget
        assert np.all(zones_of(run, name)["access"] >= zones_of(run, "baseline")["access"])
        assert run.summary["scenarios"][name]["cv_partial"] > 0
    affordable = free[2 / 3 * free["land_value"] <= budget]
    assert affordable["lot_size"].idxmax() in set(taken["fringe"]["parcel_id"])
    built = parcels["lot_size"] * parcels["use"].isin(["residential", "other"])
    density = built.groupby(parcels["zone"]).sum() / parcels.groupby("zone")["lot_size"].sum()
    assert set(taken["dense"]["zone"]) <= set(density.nlargest(6).index)
    assert (
        taken["ring"]["zone"].nunique() == 2 and run.summary["scenarios"]["ring"]["cv_partial"] == 0
    )
    assert set(taken["list"]["parcel_id"]) == {free.index[0], *free.index[free["zone"] == "05"]}

    homes = parcels[parcels["use"] == "residential"]
    parks = parcels[
        (parcels["use"] == "protected") | parcels.index.isin(taken["dense"]["parcel_id"])
    ]
    east, north = (
        np.subtract.outer(*(t[k].to_numpy() for t in (homes, parks)))
        for k in ("longitude", "latitude")
    )
    feet = 364_813 * np.hypot(east * np.cos(np.radians(35.79)), north)
    edge = np.maximum((feet - np.sqrt(parks["lot_size"].to_numpy() / np.pi)).min(axis=1), 0)
    access = 1 - pd.Series(edge).groupby(homes["zone"].to_numpy()).mean() / 20_326.39
    assert_allclose(zones_of(run, "dense")["access"], access, atol=1e-4)

    effects, totals = (
        run.tables["zone_effects"].query("scenario == 'dense'"),
        run.summary["scenarios"]["dense"],
    )
    for name in "cv", "cv_partial", "capitalisation_low", "benefit_high":
        assert np.average(effects[name], weights=effects["households"]) == pytest.approx(
            totals[name]
        )
    assert run.tables["income_effects"].query("scenario == 'dense'")["cv"].mean() == pytest.approx(
        totals["cv"]
    )


@pytest.mark.slow
def test_the_search_beats_the_papers_rules_with_the_same_money(region):
    search = region["policies"][0] | {"name": "search", "buy": "search", "objective": "households"}
    found = jobs.sorting(region | {"policies": [*region["policies"], search]}).summary["scenarios"]
    best = found["search"]
    assert best["search"]["converged"] and best["search"]["value"] > best["search"]["even_value"]
    assert best["spent"] <= search["budget"]
    assert best["cv"] > max(found["fringe"]["cv"], found["dense"]["cv"])


def test_a_region_of_raw_observations_in_metres_gives_much_the_same_baseline(region):
    zones, parcels = region["zones"], region["parcels"]
    region["parcels"] = parcels.assign(lot_size=parcels["lot_size"] * 0.3048**2)
    land_price = zones["price"] / 0.3048**2 / (0.85 * 0.09692 + 0.06 - 0.02886)
    region["zones"] = zones[["zone", "share"]].assign(land_price=land_price)
    fit = jobs.sorting(region | {"policies": []}, units="metric").tables["baseline"]
    assert_allclose(fit["observed_price"], zones["price"])
    assert_allclose(fit["open_space"], zones["open_space"], atol=0.06)


def test_estimation_reports_each_stage_and_weak_instruments(region):
    region["zones"]["noise"] = np.random.default_rng(0).normal(size=12)
    region["estimation"]["instruments"] = "noise"
    region["estimation"]["model"] = "IV"
    region["zones"] = region["zones"].drop(columns=["log_amenity", "supply_constant"])
    run = jobs.sorting(region, estimate=True)
    found = run.summary["estimation"]
    assert list(found["models"]) == ["I", "II", "III", "IV", "V"]
    assert found["models"]["IV"]["weak_instruments"]
    assert "instruments for open space in model IV are weak" in " ".join(run.summary["notes"])
    for each, truth in (
        (found["first_stage"], {"price_elasticity": -0.6174}),
        (found["supply"], {"price_slope": 0.8, "farm_yield": -0.4}),
    ):
        for name, value in truth.items():
            assert each["parameters"][name]["lower"] < value < each["parameters"][name]["upper"]
    assert "Model IV" in report.render(run)


def test_odd_observations_are_handled_and_explained(region):
    zones = region["zones"]
    inferred = zones.drop(columns="log_amenity")
    assert "shares sum to 100," in notes(
        region | {"zones": inferred.assign(share=100 * zones["share"])}
    )
    backward = zones.assign(log_amenity=zones["log_amenity"].to_numpy()[::-1])
    assert "prices do not rise with G" in notes(region | {"zones": backward})
    level = zones.assign(
        log_amenity=zones["log_amenity"].where(zones.index != 3, zones["log_amenity"][4])
    )
    tied = notes(region | {"zones": level, "amenity": {"open_space": [0, 0]}})
    assert "'04', '05' tie in amenity in 'baseline'" in tied
    steep = {
        "zones": zones.assign(supply_constant=13.0),
        "supply": region["supply"] | {"price_slope": 6},
    }
    assert "has other equilibria" in notes(region | steep)


def test_a_zone_left_with_no_land_is_empty_and_bad_rows_are_listed(region):
    parcels = region["parcels"]
    parcels.loc[(parcels["zone"] == "06") & (parcels["use"] == "residential"), "use"] = "other"
    parcels.loc[[100, 101], ["zone", "use"]] = [["99", "residential"], ["01", "moat"]]
    run = jobs.sorting(region | {"policies": [{"name": "shut", "protect_zones": ["06"]}]})
    assert run.converged and "zone '06' has no land left" in " ".join(run.summary["notes"])
    assert zones_of(run, "shut")["share"]["06"] < 1e-7
    assert list(run.tables["excluded"]["rule"]) == ["unknown_zone", "unknown_use"]
    assert run.summary["rows"] == {"read": 3000, "used": 2998, "excluded": 2}


def test_misplaced_parcels_are_left_out_and_do_not_move_access(region):
    zones, parcels, place = region["zones"], region["parcels"], ["longitude", "latitude"]
    strays = parcels.index[parcels["use"] == "residential"][:2]
    clean = Inventory.read(zones, parcels.drop(strays), [], Reading())
    parcels.loc[strays, place] = [[0, 0], parcels.loc[strays[1], place[::-1]].tolist()]
    found = Inventory.read(zones, parcels, [], Reading())
    assert list(found.parcels.excluded["rule"]) == ["zero_coordinates", "too_far"]
    assert_allclose(found.homes.mean_distance(), clean.homes.mean_distance())


def test_the_papers_augmentation_brings_its_scale_of_access():
    least = {"households": 5, "mean_income": 5e4}
    borrowing = Settings.of({"preferences": least})
    assert borrowing.farthest == pytest.approx(20_326, abs=1) and "farthest" in borrowing.borrowed
    assert Settings.of({"preferences": least | {"augmentation": 3}}).farthest is None
    assert Settings.of({"preferences": least, "access": {"farthest": 9}}).farthest == 9


def test_lot_size_as_a_supply_term_is_in_square_feet(region):
    parcels = region["parcels"]
    metric = parcels.assign(lot_size=parcels["lot_size"] * 0.3048**2)
    inventory = Inventory.read(region["zones"], metric, ["lot_size"], Reading(units="metric"))
    expected = parcels["lot_size"] * (parcels["use"] == "developable")
    assert_allclose(traits(inventory, ["lot_size"])[:, 0], expected)


def test_modelled_open_space_is_not_passed_off_as_observed(region):
    del region["zones"]["open_space"], region["parcels"]["converted"]
    run = jobs.sorting(region | {"policies": []})
    assert "Open space was not observed" in " ".join(run.summary["notes"])
    assert "no open space to check it against" in report.render(run)


@pytest.mark.parametrize("name", ["septic", "employment_distance", "built_share"])
def test_a_blank_control_or_instrument_is_refused(region, name):
    region["zones"].loc[2, name] = np.nan
    with pytest.raises(InputError, match=f"{name} is blank in zone '03'"):
        jobs.sorting(region, estimate=True)


def test_an_outlier_that_spoils_the_supply_curve_is_named(region, monkeypatch):
    monkeypatch.setattr("jaxland.sorting.supply._MOST_NODES", 32)  # To share a compilation.
    assert "outliers" not in notes(region)
    parcels = region["parcels"]
    odd = parcels.index[parcels["use"] == "developable"][5]
    parcels.loc[odd, "steepness"] = 999
    assert f"starting with parcel {parcels['parcel_id'][odd]!r}" in notes(region)


def test_a_blank_cv_is_explained():
    model = SimpleNamespace(inventory=SimpleNamespace(names=["fine", "grim"]))

    def remarks(cv):
        welfare = SimpleNamespace(overall=SimpleNamespace(cv_fixed_amenity=cv))
        scenario = SimpleNamespace(welfare=welfare, found=SimpleNamespace(log_amenity=[0, -9]))
        return findings._undefined_cv(model, "parks", scenario)

    assert not remarks(1.0) and "all of G in zone 'grim'" in remarks(np.nan)[0]


def test_the_searchs_benefit_is_the_one_reported(region):
    """With next to no money, the relaxation and the whole parcels are the same policy."""
    cheapest = region["parcels"].query("use == 'developable'")["land_value"].min()
    taxed = {"name": "a", "buy": "search", "budget": float(cheapest), "land_tax": 0.01}
    found = jobs.sorting(region | {"policies": [taxed]}).summary["scenarios"]["a"]
    middle = (found["benefit_low"] + found["benefit_high"]) / 2
    assert found["search"]["value"] == pytest.approx(middle, abs=0.1 * found["tax_revenue"])


def test_estimation_and_searches_resume(region, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxland.runs.checkpoints.SHORTEST_SECONDS", 0)
    region["policies"] = [region["policies"][0] | {"buy": "search"}]
    progress, heard = Progress(tmp_path), []
    monkeypatch.setattr(progress, "note", heard.append)
    first, second = (jobs.sorting(region, estimate=True, progress=progress) for _ in range(2))
    assert sum("resumed" in note for note in heard) == 3
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_too_many_zones_for_memory_are_refused(region, monkeypatch):
    monkeypatch.setattr("jaxland.jobs._sorting.scenarios._BYTES_A_PAIR", 1e15)
    with pytest.raises(InputError, match="12 zones need about"):
        jobs.sorting(region)


def test_a_baseline_that_cannot_be_solved_is_reported_with_its_cause(region):
    region["preferences"]["min_income"] = 1e-6
    run = jobs.sorting(region)
    assert not run.converged and "could afford no zone" in report.render(run)
    assert run.tables["zones"]["price"].isna().all()


def test_a_zone_that_nobody_wants_is_named(region):
    region["zones"].loc[7, "log_amenity"] = -100
    assert "nobody would live in zone '08'" in jobs.sorting(region).summary["headline"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"policies": [{"name": "a", "buy": "fringe", "budget": 1}]},
            "buys no parcel: the cheapest",
        ),
        ({"policies": [{"name": "baseline", "land_tax": 0.01}]}, "kept for no policy"),
        ({"policies": [{"name": "a"}]}, "does nothing"),
        ({"policies": [{"name": "a", "land_tax": 2}]}, "Write 5% as 0.05"),
        ({"policies": [{"name": "a", "land_tax": -0.5}]}, "would make land free"),
        ({"policies": [{"name": "a", "freeze_zones": [1]}]}, "unknown zone '1'"),
        ({"policies": [{"name": "a", "protect_parcels": ["0001"]}]}, "which is protected"),
        ({"policies": [{"name": "a", "ring_zones": 12}]}, "raise ring_density"),
        ({"policies": [{"name": "a", "land_tax": 0.01, "budget": 5}]}, "budget but not buy"),
        (
            {"preferences": {"households": 5, "mean_income": 5e4, "price_elasticity": 0.6}},
            "below 0",
        ),
        ({"preferences": {"households": 5}}, "needs mean_income"),
        ({"supply": {"price_slope": 1, "terms": {"steepnes": 1}}}, "Did you mean 'steepness'"),
        ({"amenity": {"knots": [0.5]}}, "knots but not open_space"),
        ({"parcels": lambda p: p.assign(longitude=0.0, latitude=0.0)}, "are both 0"),
        ({"amenty": {}}, "Did you mean 'amenity'"),
        ({"zones": lambda z: z.assign(price=z["price"].where(z.index != 2, -1))}, "row 4: price"),
        ({"zones": lambda z: z.assign(share=-z["share"])}, "zero or more"),
        ({"zones": lambda z: pd.concat([z, z[:1]])}, "listed twice"),
        ({"zones": lambda z: z.drop(columns=["share", "log_amenity"])}, "no column 'share'"),
        ({"zones": lambda z: z.drop(columns="log_amenity").assign(price=1e5)}, "cannot afford"),
        ({"parcels": lambda p: p[p["zone"] != "02"]}, "no parcel in zone '02'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(region, change, message):
    change = {key: new(region[key]) if callable(new) else new for key, new in change.items()}
    with pytest.raises(InputError, match=message):
        jobs.sorting(region | change)


@pytest.mark.slow
def test_millions_of_households_reproduce_wake_county(tmp_path):
    simulation = jobs.simulate("region")
    jobs.sorting(simulation).save(tmp_path)
    scores = check_against_parcels_and_households(
        jobs.load(tmp_path), simulation.files["parcels.csv"], 5_000_000
    )
    print(f"{scores.size} scores: sd {scores.std():.2f}, largest {np.abs(scores).max():.2f}")
    assert scores.std() < 1.15 and np.abs(scores).max() < 4.2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_the_three_policies_converge(seed):
    found = jobs.sorting(jobs.simulate("region", seed=seed, parcels=20_000)).summary["scenarios"]
    assert len(found) == 4
    assert all(each["converged"] and each["residual"] < 1e-8 for each in found.values())


def test_a_landscape_goes_straight_into_the_job_and_the_manuals_kernels_agree():
    manual = (Path(__file__).parents[3] / "docs/sorting.md").read_text("utf-8")
    drawn = sorting.simulate(**SIZES)
    names = {"drawn": drawn, "base": drawn.region, "sorting": sorting, "dataclasses": dataclasses}
    names["before"] = sorting.equilibrium(drawn.region, drawn.start, drawn.region)
    exec(manual.split("```python")[2].split("```")[0], names)
    content = names["seen"]
    run = jobs.sorting(content)
    assert run.converged
    assert_allclose(zones_of(run, "baseline")["price"], content["zones"]["price"], rtol=1e-4)

    fitted = jobs.sorting(
        content | {"estimation": content["estimation"] | {"model": "IV"}}, estimate=True
    )
    region, summary = names["region"], fitted.summary
    assert summary["preferences"] == pytest.approx(region.preferences.to_dict(), rel=0.01)
    assert_allclose(summary["amenity"]["open_space"], region.curve.coefficients, rtol=0.01)
    assert summary["supply"]["price_slope"] == pytest.approx(region.supply.slope)
