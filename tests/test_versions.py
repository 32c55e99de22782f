"""What has broken with other releases of our dependencies. `scripts/test-versions` runs these."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxland import jobs, report, settings
from jaxland.core import StateSpace, compiling, kalman_filter
from jaxland.tables import Design, read_sales

RUNS = Path(__file__).parent / "jobs" / "stored-runs"


def summed_squares(w, x):
    return ((w @ x.T) ** 2).sum(axis=0)


@pytest.mark.parametrize(
    "jit", [jax.jit, compiling.cached_jit, compiling.quick_jit, compiling.hasty_jit]
)
@pytest.mark.parametrize(("dtype", "rows"), [(np.float64, 17_408), (np.float32, 34_816)])
def test_fused_sums_are_right(jit, dtype, rows):
    """jaxlib 0.10.2 fails this (jax issue 39103), so we do not allow it."""
    w, x = (np.random.default_rng(0).normal(size=(n, 3)).astype(dtype) for n in (3, rows))
    np.testing.assert_allclose(jit(summed_squares)(w, x), summed_squares(w, x), atol=1e-3)


def test_xla_knows_the_flags_that_we_pass_and_no_flag_is_dropped_needlessly():
    os.environ["XLA_FLAGS"] = ""
    flags = settings._PATIENT | settings._ONE_THREAD_A_DEVICE | compiling.QUICK_COMPILE
    settings.add_xla_flags(flags)
    assert settings._is_accepted(os.environ["XLA_FLAGS"])
    for name in flags:
        flag = f"--{name}={str(flags[name]).lower()}"
        assert flag in os.environ["XLA_FLAGS"] or not settings._is_accepted(flag)
    assert "xla_backend_optimization_level" in compiling._options()


def test_a_release_that_we_have_not_met_is_asked(monkeypatch):
    monkeypatch.setattr(settings, "_FLAGS_GONE", {})
    os.environ["XLA_FLAGS"] = ""
    settings.add_xla_flags({"xla_no_such_flag": 1, "xla_backend_optimization_level": 1})
    assert os.environ["XLA_FLAGS"] == "--xla_backend_optimization_level=1"


def test_a_frame_is_read_and_neither_it_nor_the_options_of_pandas_change():
    frame = pd.DataFrame(
        {
            "parcel_id": ["01", None, "03", "04"],
            "date": ["2020-01-05", "2020-02-05", "2021-03-05", "2021-04-05"],
            "price": ["$100,000", "$120,000", "$90,000", "none"],
            "lot_size": [5000.0, 6000.0, 5500.0, 7000.0],
            "vacant": [0, 1, 0, 0],
            "neighborhood": ["a", "b", "a", "b"],
        }
    )
    before, kind = frame.copy(), pd.Series(["a"]).astype("str").dtype
    sales = read_sales(frame, required=["price", "date"]).frame
    assert list(sales["price"]) == [100_000, 120_000, 90_000]
    assert list(sales["parcel_id"].isna()) == [False, True, False]
    assert len(Design.fit("log(lot_size) + neighborhood", sales).matrix(sales).values) == 3
    pd.testing.assert_frame_equal(frame, before)
    assert pd.Series(["a"]).astype("str").dtype == kind
    assert pd.get_option("future.infer_string") == (not pd.__version__.startswith("2."))


@pytest.mark.parametrize("name", sorted(path.parent.name for path in RUNS.glob("*/run.json")))
def test_a_stored_run_is_stored_again_as_it_was(name, tmp_path):
    run = jobs.load(RUNS / name)
    run.save(tmp_path / "run")
    again = jobs.load(tmp_path / "run")
    assert again.fit.keys() == run.fit.keys()
    for key, table in run.tables.items():
        pd.testing.assert_frame_equal(again.tables[key], table)


def test_a_parcel_run_predicts_and_is_drawn():
    run = jobs.load(RUNS / "value-parcels-2")
    expected = run.tables["parcels"]
    found = jobs.predict(run, expected.drop(columns="note"))
    np.testing.assert_allclose(found["land_value"], expected["land_value"], rtol=1e-6)
    assert "<img" in report.render(run)


@pytest.mark.slow
def test_the_command_solves_a_market(tmp_path):
    jobs.simulate("market").save(tmp_path)
    command = [sys.executable, "-m", "jaxland", "calibrate", "targets.toml", "--out", "run"]
    kept = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    subprocess.run(command, cwd=tmp_path, env=kept | {"XDG_CACHE_HOME": str(tmp_path)}, check=True)
    assert jobs.load(tmp_path / "run").converged


def test_a_kernel_has_a_gradient():
    def likelihood(noise):
        return kalman_filter(StateSpace(1.0, 1.0, 1.0, noise, 1.0), np.array([3])).log_likelihood

    assert jax.jit(jax.grad(likelihood))(1.0) == pytest.approx(-1 / 4 + 9 / 8)


def test_chains_reach_arviz():
    pytest.importorskip("arviz")
    draws = np.arange(20.0).reshape(2, 10)
    found = jobs.to_arviz(jobs.Run("value", {"converged": True}, fit={"draws.phi": draws}))
    assert found.posterior["phi"].dims == ("chain", "draw")
    np.testing.assert_array_equal(found.posterior["phi"], draws)


def test_numba_needs_no_folder_to_write_to(monkeypatch):
    from numba.core import caching

    from jaxland.hedonic import tour

    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert tour._compiled(lambda x: x + 1)(1) == 2
