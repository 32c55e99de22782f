from pathlib import Path
from unittest import mock
from unittest.mock import ANY

import pytest

from jaxland.cli import main


def study(text):
    path = Path("studies/study.toml")
    path.parent.mkdir()
    path.write_text(text)
    return ["--config", str(path)]


def test_a_study_holds_every_option_with_paths_relative_to_itself(fake):
    config = study('sales = "s.csv"\nout = "run"\ndate-order = "dmy"\n[value]\nland = "a + b"')
    assert main(["value", *config]) == 0
    fake.value.assert_called_once_with(
        sales=Path("studies/s.csv"), date_order="dmy", land="a + b", progress=ANY
    )
    assert Path("studies/run/run.json").exists()


def test_the_command_line_beats_the_commands_table_which_beats_the_top_level(fake):
    config = study(
        """
        seed = 1
        chains = 1
        draws = 1
        columns = {price = "top", date = "top", vacant = "top"}
        [value]
        seed = 2
        chains = 2
        column = ["price=table", "date=table"]
        [predict]
        level = 0.5
        """
    )
    main(["value", "s.csv", *config, "--seed", "0", "--column", "price=line"])
    columns = {"price": "line", "date": "table", "vacant": "top"}
    fake.value.assert_called_once_with(
        sales=Path("s.csv"), seed=0, chains=2, draws=1, columns=columns, progress=ANY
    )


def test_a_study_sets_flags(fake):
    main(["simulate", "county", *study("[simulate]\npaper = true")])
    fake.simulate.assert_called_once_with("county", paper=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chanis = 2", "Did you mean 'chains'?"),
        ("[valeu]\nchains = 2", "Did you mean 'value'?"),
        ('chains = "2"', "a whole number"),
        ("chains = true", "a whole number"),
        ("chains = 2.5", "a whole number"),
        ('land = ["a", "b"]', "text in quotes"),
        ("parcels = 3", "a path"),
        ('units = "feet"', '"us" or "metric"'),
        ("columns = {price = 3}", "a table of names"),
        ("columns = [3]", "a table of names"),
        ('date-order = "dmy"\ndate_order = "mdy"', "twice"),
        ("chains =", "study.toml"),
    ],
)
def test_a_faulty_study_is_refused_with_the_cure(fake, capsys, text, message):
    assert main(["value", "s.csv", *study(text)]) == 2
    error = capsys.readouterr().err
    assert message in error and "study.toml" in error


def test_a_shared_key_of_a_chain_need_only_suit_one_step(fake, monkeypatch, capsys):
    steps = mock.Mock(return_value=[])
    monkeypatch.setattr("jaxland.jobs._study.steps", steps)
    path = Path(study('screen = "none"\nvary = ["trends"]\nrate = 0.01\n[value]\n[shift]')[1])
    assert main(["study", str(path)]) == 0
    steps.assert_called_once_with({"screen": "none", "vary": ["trends"]}, {"rate": 0.01}, None, ANY)
    path.write_text("sede = 1")
    assert main(["study", str(path)]) == 2 and "Did you mean 'seed'" in capsys.readouterr().err
