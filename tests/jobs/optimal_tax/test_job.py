import json

import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, dynamic, jobs
from jaxland.cli import main

MARKET = dynamic.simulate(0, buildings=2)


@pytest.mark.slow
def test_the_command_beats_a_conventional_tax_and_refuses_what_it_cannot_raise(tmp_path, capsys):
    jobs.simulate("market").save(tmp_path)
    study = 'market = "market.toml"\ntie = "buildings"\nmax-rate = 0.05\nyears = 80\n'
    study += 'bounds = {"vacant land" = [0, 0.004]}\n'
    (tmp_path / "study.toml").write_text(study)
    command = [
        "optimal-tax",
        "--config",
        str(tmp_path / "study.toml"),
        "--out",
        str(tmp_path / "run"),
    ]
    assert main([*command, "--revenue", "4e5"]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    optimal, conventional = (summary["scenarios"][name] for name in ("optimal", "conventional"))
    np.testing.assert_allclose(
        [summary["revenue"], optimal["revenue"], conventional["revenue"]], 4e5, rtol=1e-8
    )
    assert 0 < summary["deadweight_loss"] < conventional["deadweight_loss"]
    assert summary["rates"]["vacant land"] == pytest.approx(0.004, rel=1e-5)
    assert len(set(list(summary["rates"].values())[1:])) == 1
    frontier = pd.read_csv(tmp_path / "run/frontier.csv")
    assert len(frontier) > 3
    assert frontier["deadweight_loss"].is_monotonic_increasing

    assert main([*command, "--revenue", "1e9"]) == 2
    assert f"{summary['most_revenue']:,.7g}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"revenue": -1}, "above 0"),
        ({"bounds": {"typ 1": (0, 0.1)}}, "Did you mean 'type 1'"),
        ({"bounds": {"type 1": (0.2, 0.3)}, "tie": "buildings"}, "none in common"),
        ({"min_rate": 0.2}, "lowest and then a highest"),
        ({"weights": {"nobody": 2}}, "names no group"),
        ({"budget": "yearly", "rates": "constant"}, "cannot balance"),
        ({"budget": "yearly", "max_change": 0.01}, "sets how far"),
        ({"max_change": 0.01}, "only to --rates yearly"),
        ({"instruments": "site_amount"}, "--max-amount"),
        ({"instruments": ["value", "rent", "site"], "rates": "yearly", "rate_years": 999}, "limit"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        jobs.optimal_tax(MARKET, **{"revenue": 1e5} | options)
