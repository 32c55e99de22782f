import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import ANY

import pandas as pd
import pytest

from jaxland import InputError
from jaxland.cli import main
from jaxland.runs.run import Run, load


@pytest.mark.parametrize("arguments", ["--help", "--version", "value --help"])
def test_help_loads_neither_jax_nor_pandas(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jaxland", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.stdout and "cyclopts" in imported
    assert not imported & {"jax", "pandas", "numpy", "matplotlib"}


def test_value_passes_on_only_what_was_given(fake, capsys):
    assert main(["value", "s.csv", "--seed", "0", "--column", "price=SALE PRICE=X"]) == 0
    fake.value.assert_called_once_with(
        sales=Path("s.csv"), seed=0, columns={"price": "SALE PRICE=X"}, progress=ANY
    )
    assert capsys.readouterr().out == "Worth [bold]a lot[/].\nReport: jaxland-value/report.html\n"
    assert Path("jaxland-value/report.html").read_text() == "<p>report</p>"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("valeu", "value"),
        ("value", "SALES"),
        ("shift roll.csv --ratio 4", "needs --rate"),
        ("metro s.csv", "needs --cities"),
        ("value s.csv --chain 2", "--chains"),
        ("value s.csv --chains many", "many"),
        ("value s.csv --sampler best", "collapsed"),
        ("value s.csv --column price", "NAME=THEIRS"),
        ("value s.csv --config absent.toml", "absent.toml"),
        ("value s.csv --out .", "mine.txt"),
        ("predict absent s.csv", "absent is not a stored run"),
    ],
)
def test_mistakes_exit_2_before_any_fitting(fake, capsys, arguments, message):
    Path("mine.txt").touch()
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not fake.mock_calls


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (InputError("row 3: [red]\x1b[2J"), 2, "Error: row 3: [red]?[2J\n"),
        (KeyboardInterrupt, 130, "Interrupted.\n"),
    ],
)
def test_a_stopped_job_says_why_and_writes_nothing(fake, capsys, failure, status, message):
    fake.value.side_effect = failure
    assert main(["value", "s.csv"]) == status
    assert capsys.readouterr().err == message
    assert not Path("jaxland-value").exists()


def test_an_unconverged_fit_is_saved_and_exits_3(fake, capsys):
    fake.value.return_value = Run("value", {"converged": False, "headline": ""})
    assert main(["value", "s.csv", "--out", "run"]) == 3
    assert "did not converge" in capsys.readouterr().err
    assert not load("run").converged


def test_a_failed_report_does_not_lose_the_fit(fake):
    fake.render.side_effect = MemoryError
    with pytest.raises(MemoryError):
        main(["value", "s.csv", "--out", "run"])
    assert load("run").job == "value"


def test_off_a_terminal_notes_are_printed_and_bars_are_not(fake, capsys):
    def job(sales, progress):
        progress.note("Using [/price]")
        progress.update("Sampling", 1, 2)
        return fake.value.return_value

    fake.value.side_effect = job
    main(["value", "s.csv"])
    assert capsys.readouterr().err == "Using [/price]\n"


def test_predict_writes_its_table(fake):
    fake.value().save("run")
    assert main(["predict", "run", "t.csv", "--out", "new/p.csv", "--level", "0.8"]) == 0
    fake.predict.assert_called_once_with(ANY, Path("t.csv"), level=0.8, progress=ANY)
    assert pd.read_csv("new/p.csv")["land_value"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("out", ["t.csv", "link.csv", "run/summary.json", "run/run.json", "run"])
def test_predict_spares_its_inputs(fake, out):
    fake.value().save("run")
    Path("t.csv").write_text("mine")
    Path("link.csv").symlink_to("t.csv")
    assert main(["predict", "run", "t.csv", "--out", out]) == 2
    assert Path("t.csv").read_text() == "mine" and load("run").converged


def test_simulate_saves_its_files(fake):
    assert main(["simulate", "county", "--out", "county", "--paper", "--years", "3"]) == 0
    fake.simulate.assert_called_once_with("county", years=3, paper=True)
    assert Path("county/sales.csv").read_text() == "price\n1\n"


def test_the_demo_saves_each_result_and_can_be_repeated(fake, capsys):
    assert main(["demo"]) == main(["demo"]) == 0
    assert "jaxland-demo/value/report.html" in capsys.readouterr().out
    assert Path("jaxland-demo/county/sales.csv").exists()


def test_the_demo_ends_by_naming_the_map(fake, capsys, monkeypatch):
    fake.demo_steps.return_value = [("shift", fake.value()), ("market", fake.simulate())]
    monkeypatch.setattr("jaxland.report.render_map", lambda run: "<p>map</p>")
    assert main(["demo"]) == 0
    assert capsys.readouterr().out.endswith("the map: jaxland-demo/shift/map.html\n")


def test_the_users_compilation_cache_is_respected(fake):
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    main(["demo"])
    assert os.environ.pop("JAX_COMPILATION_CACHE_DIR") == "mine"
    main(["demo"])
    assert Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).parent.name == "jaxland"


@pytest.mark.parametrize("mine", ["value/notes.txt", "county/sales.csv", "value", "county"])
def test_the_demo_checks_its_folders_before_fitting(fake, mine):
    path = Path("jaxland-demo", mine)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    assert main(["demo"]) == 2
    assert not fake.mock_calls and path.read_text() == "mine"


def test_a_file_that_appears_during_the_fit_does_not_lose_it(fake, capsys):
    def job(sales, progress):
        Path("run/mine.txt").write_text("mine")
        return fake.value.return_value

    Path("run").mkdir()
    Path("run-2").touch()
    fake.value.side_effect = job
    assert main(["value", "s.csv", "--out", "run"]) == 2
    out, err = capsys.readouterr()
    assert "mine.txt" in err and "run-3" in err and "run-3/report.html" in out
    assert load("run-3").converged and list(Path("run").iterdir()) == [Path("run/mine.txt")]


@pytest.mark.parametrize(
    "arguments",
    [
        "tax run/market.toml",
        "calibrate link.toml",
        "value run/par*.csv",
        "value s.csv --join run/parcels.csv",
        "value s.csv --config run/market.toml",
        "explain run 01",
        "shift s.csv --rate 0.01 --ratio 2 --run run",
    ],
)
def test_a_job_never_replaces_its_own_input(fake, capsys, arguments):
    tables = {"parcels": pd.DataFrame({"price": [1.0]})}
    Run("calibrate", {"converged": True}, tables, texts={"market.toml": ""}).save("run")
    Path("link.toml").symlink_to("run/market.toml")
    assert main([*arguments.split(), "--out", "run"]) == 2
    assert "is an input of this command" in capsys.readouterr().err
    assert load("run").job == "calibrate"


def test_a_tilde_is_the_home_folder_for_results_too(fake, tmp_path):
    os.environ["HOME"] = str(home := tmp_path / "home")
    fake.value().save("~/saved")
    fake.simulate().save("~/county")
    assert main(["value", "s.csv", "--out=~/run"]) == 0
    assert main(["predict", "~/saved", "t.csv", "--out=~/p.csv"]) == 0
    assert {path.name for path in home.iterdir()} == {"saved", "county", "run", "p.csv"}
    assert not Path("~").exists()


@pytest.mark.parametrize("flag", ["--neighbours", "--neighbors"])
def test_neighbours_are_spelled_either_way(fake, monkeypatch, flag):
    monkeypatch.setattr("jaxland.jobs.hedonic", fake.value)
    assert main(["hedonic", "s.csv", flag, "4"]) == 0
    fake.value.assert_called_once_with(sales=Path("s.csv"), neighbours=4, progress=ANY)
