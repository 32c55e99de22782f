import dataclasses
import json
import re
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
import tomli_w

from jaxland import dynamic, jobs, report
from jaxland.cli import main
from jaxland.jobs._shared.market import horizon
from jaxland.jobs._shared.market.scenarios import Outcome, _checked, load_market

ODD_NAME = "=<b>$x^$"


def example():
    return tomllib.loads(jobs.simulate("market").files["market.toml"])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The exit status and the run of a growing town, taxed today, with one hopeless scenario."""
    folder, content = tmp_path_factory.mktemp("town"), example()
    content["land"][0]["area"] = {"0": 4700, "5": 4800}
    content["current"] = {"rates": 0.008}
    content["scenarios"] += [
        {"name": "hopeless", "rates": -0.5},
        {"name": ODD_NAME, "rent_amount": {"flat": [0, 0, 1]}},
    ]
    (folder / "town.toml").write_text(tomli_w.dumps(content))
    out = folder / "out"
    status = main(["tax", str(folder / "town.toml"), "--years", "400", "--out", str(out)])
    return status, jobs.load(out)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["density", "quality"])
def test_the_reference_markets_are_reproduced(shared, name):
    run = jobs.tax(shared / "reference" / f"{name}_market.toml")
    expected = json.loads((shared / "reference" / f"{name}_market.expected.json").read_text())
    assert run.converged and run.summary["horizon"]["change"] < 1e-6
    assert list(run.summary["scenarios"]) == list(expected["scenarios"])
    for keys, number in jax.tree.leaves_with_path(expected["scenarios"]):
        found = run.summary["scenarios"]
        for key in keys:
            found = found[key.key]
        assert found == pytest.approx(number, rel=1e-5 if len(keys) == 2 else 1e-6)


def test_scenarios_come_in_the_files_order(town):
    named = [each["name"] for each in example()["scenarios"]]
    wanted = ["untaxed", "current", *named, "hopeless", ODD_NAME]
    assert list(town[1].summary["scenarios"]) == wanted
    assert list(town[1].tables["paths"]["scenario"].unique()) == wanted


def test_a_failed_scenario_is_marked_and_the_others_are_kept(town):
    status, run = town
    scenarios, paths = run.summary["scenarios"], run.tables["paths"]
    failed = scenarios["hopeless"]
    assert status == 3 and [n for n in scenarios if not scenarios[n]["converged"]] == ["hopeless"]
    assert failed["cause"] in run.summary["notes"][0]
    assert set(jax.tree.leaves(failed)) == {
        failed["status"],
        failed["cause"],
        failed["steps"],
        False,
    }
    assert (paths["value"].isna() == (paths["scenario"] == "hopeless")).all()


def test_burdens_are_the_added_revenue_and_loss_from_current_taxes(town):
    scenarios = town[1].summary["scenarios"]
    burden = town[1].tables["incidence"].groupby("scenario")["burden"].sum()
    for name in scenarios.keys() - {"hopeless"}:
        keys = "revenue", "deadweight_loss"
        added = sum(scenarios[name][key] - scenarios["current"][key] for key in keys)
        assert burden[name] == pytest.approx(added, abs=1e-3)
    assert scenarios["land value"]["deadweight_loss"] == pytest.approx(0, abs=1e-2)
    assert scenarios["conventional"]["revenue"] == pytest.approx(scenarios["current"]["revenue"])


def test_the_yearly_accounts_discount_to_the_present_values(town):
    rows = town[1].tables["welfare"].query("scenario == 'split rate'")
    for key in ("revenue", "deadweight_loss", "welfare"):
        present = (rows[key] / 1.05 ** rows["year"]).sum()
        assert present == pytest.approx(town[1].summary["scenarios"]["split rate"][key], rel=1e-6)


def test_stocks_change_by_construction_less_demolition(town):
    rows = town[1].tables["paths"].query("scenario == 'land value' and asset == 'flat'")
    net = (rows["construction"] - rows["demolition"]).to_numpy()
    np.testing.assert_allclose(np.diff(rows["stock"]), net[:-1], atol=1e-5)


def test_the_report_names_the_failure_and_keeps_names_as_text(town):
    page = re.sub(r'src="[^"]*"', "", report.render(town[1]))
    assert "was not solved" in page and "&lt;b&gt;$x^$" in page
    assert ODD_NAME not in page and not re.search(r"\bnan\b", page)


def test_errors_name_the_file(tmp_path, capsys):
    (tmp_path / "town.toml").write_text(tomli_w.dumps(example() | {"interest_rate": -1}))
    assert main(["tax", str(tmp_path / "town.toml"), "--out", str(tmp_path / "out")]) == 2
    assert "town.toml: In the market, interest_rate" in capsys.readouterr().err


@pytest.mark.parametrize(("decay", "years"), [(0.9, 300), (0.97, 700), (0.9999, 3000)])
def test_the_horizon_grows_until_the_answer_stops_moving(decay, years):
    def solve(length):
        fields = {field.name: np.ones(1) for field in dataclasses.fields(dynamic.Path)}
        fields |= {"status": 0, "gap": 0.0, "revenue": 2 - decay**length}
        return {"untaxed": Outcome(dynamic.Path(**fields), None, None)}

    lengths = horizon.lengths(*load_market(example()), None)
    _, reached = horizon.lengthen(solve, lengths, jobs.Progress())
    assert (reached.years, reached.settled) == (years, years < horizon.LONGEST)


@pytest.fixture
def manual(tmp_path, monkeypatch):
    """The manual's blocks of Python, to be run beside the example market."""
    text = (Path(__file__).parents[2] / "docs" / "dynamic.md").read_text("utf-8")
    jobs.simulate("market").save(tmp_path)
    monkeypatch.chdir(tmp_path)
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def test_the_manuals_five_lines_give_the_jacobian(manual):
    exec(manual[0], names := {})
    rents = [
        dynamic.stationary(names["market"], np.array([0.01, 0.01 + step, 0.01, 0.01])).rent
        for step in (1e-6, -1e-6)
    ]
    np.testing.assert_allclose(names["jacobian"][:, 1], (rents[0] - rents[1]) / 2e-6, rtol=1e-5)


@pytest.mark.slow
def test_the_manuals_mask_keeps_a_failure_out_of_the_gradient(manual):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")
    mask = re.findall(r"```python\n(.*?)```", page.split("## Derivatives")[1], re.DOTALL)[0]
    names = {"batch_of_rates": np.array([[0.01] * 4, [-0.5] * 4])}  # The second has no equilibrium.
    exec(manual[0] + mask, names)
    assert names["solved"].tolist() == [True, False]
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(names["gradient"]))


def test_a_failed_scenario_keeps_its_residual():
    fields = {field.name: np.ones(1) for field in dataclasses.fields(dynamic.Path)}
    failed = _checked(Outcome(dynamic.Path(**fields | {"status": np.ones(1, int)}), None, None))
    assert failed.path.residual == 1 and np.isnan(failed.path.revenue)
