import subprocess
import sys
import tomllib

import pandas as pd
import pytest

from jaxland import InputError, jobs
from jaxland.cli import main
from jaxland.jobs._check.commands import NEEDS

SALES = """Sale Price,acres,sold,pool,yr
100000,0.5,01/02/2020,Y,2020
0,0.25,03/04/2021,N,2021
300000,1,05/06/2022,N,2022
"""
CITIES = pd.DataFrame({"city": ["a"], "urban_area": [1]})
JOBS = {
    "value": jobs.value,
    "value --model areas": lambda table: jobs.value(table, model="areas"),
    "hedonic": jobs.hedonic,
    "hedonic --model random": lambda table: jobs.hedonic(table, model="random"),
    "metro": lambda table: jobs.metro(table, cities=CITIES),
    "ratios": jobs.ratios,
    "shift": lambda table: jobs.shift(table, rate=0.01, ratio=2),
}


@pytest.fixture
def sales(tmp_path):
    (tmp_path / "sales.csv").write_text(SALES)
    return tmp_path / "sales.csv"


def test_it_reports_roles_units_dates_rows_and_all_that_is_missing(sales):
    run = jobs.check(sales, columns={"date": "sold"})
    columns = run.tables["columns"].set_index("column")
    assert columns.loc["lot_size", ["unit", "range"]].tolist() == [
        "square feet, from acres",
        "21,780 to 43,560",
    ]
    assert columns.loc["pool", "range"] == "1 yes, 1 no"
    assert run.summary["files"]["table"]["dropped"] == {"invalid_price": 1}
    assert run.summary["files"]["table"]["dates"] == ["2020-01-02", "2022-05-06"]
    assert "--date-order" in run.summary["problems"][0]
    assert run.summary["commands"] == ["hedonic --model random"]
    assert run.summary["missing"]["value"] == ["longitude", "latitude"]


@pytest.mark.parametrize("command", JOBS)
def test_it_asks_for_what_each_command_does(command):
    with pytest.raises(InputError) as refusal:
        JOBS[command](pd.DataFrame({"other": [1]}))
    assert f"has no column {', no '.join(map(repr, NEEDS[command]))}." in str(refusal.value)


def test_its_study_file_runs(tmp_path):
    roll = tmp_path / "roll.csv"
    roll.write_text("pin,Land,total_value\nA,10,100\nB,50,60\n")
    study = jobs.check(roll, columns={"land_value": "Land"}).texts["study.toml"]
    assert tomllib.loads(study).keys() == {"columns", "shift"}
    (tmp_path / "study.toml").write_text(study)
    assert (
        main(["shift", "--config", str(tmp_path / "study.toml"), "--out", str(tmp_path / "o")]) == 0
    )


def test_the_command_loads_no_jax(sales):
    code = "import sys; from jaxland.cli import main; sys.exit(main() or 'jax' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, "check", sales], capture_output=True, text=True
    )
    assert done.returncode == 0 and "value lacks longitude, latitude" in done.stdout
