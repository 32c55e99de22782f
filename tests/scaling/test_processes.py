import socket

import jax
import numpy as np
import pandas as pd
import pytest

from jaxland import InputError, jobs
from jaxland.runs.store import CHECKPOINTS

# A job that is cheap to compile, run by the command in place of `value`. Its second process
# dies in the midst of sampling if told to.
WALK = """
import os, signal, sys
import equinox as eqx, jax, jax.numpy as jnp, numpy as np
from jaxland import jobs, report
from jaxland.core import batch_map, run_chains, start_chains
from jaxland.core.mcmc.chains import Info
from jaxland.runs import checkpoints
from jaxland.jobs._shared.running import job

class State(eqx.Module):
    position: jax.Array

class Walk(eqx.Module):
    def init(self, position):
        return State(position)
    def step(self, key, state):
        return State(state.position + jax.random.normal(key, (2,))), Info(jnp.ones(()))
    def adapt(self, state, info, index):
        return state

def die_midway(task, done, total):
    if done >= 16 and jax.process_index() == 1 and "DIE" in os.environ:
        os.kill(os.getpid(), signal.SIGKILL)

@job()
def value(sales, progress):
    progress.update = die_midway
    chains = start_chains(jax.random.key(0), Walk(), jnp.zeros((3, 2)))
    _, draws = checkpoints.resumable_chains(progress, "Walking", Walk(), chains, 40)
    x = np.arange(7.0)
    cubes = batch_map(lambda one: one**3, x)
    scaled = batch_map(lambda one: one * jnp.take(cubes, 2), x[:2])
    np.testing.assert_allclose(batch_map(lambda one: one * cubes[2], x), 8 * x)
    slope = jax.jit(jax.grad(lambda x: batch_map(jnp.sin, x).sum()))(x)
    np.testing.assert_allclose(np.r_[cubes, scaled, slope], np.r_[x**3, 0, 8, np.cos(x)])
    summary = {"converged": True, "headline": "Walked.", "devices": jax.device_count()}
    return jobs.Run("value", summary, fit={"positions": draws.positions})

checkpoints.SHORTEST_SECONDS, jobs.value, report.render = 0, value, lambda run, **_: ""
import jaxland.__main__
"""


def test_a_lost_worker_ends_the_job_which_then_resumes(launcher, tmp_path):
    first, _ = launcher.pair("value", "s.csv", code=WALK, devices=2, DIE="1")
    ((_, errors),) = launcher.finish(first, status=4)
    assert "was lost" in errors and "Traceback" not in errors
    assert list((tmp_path / "out0" / CHECKPOINTS).iterdir())

    lead, worker = launcher.finish(*launcher.pair("value", "s.csv", code=WALK, devices=2))
    assert "Walking: resumed" in lead[1] and "Walked." in lead[0]
    assert "Walk" not in "".join(worker) and not (tmp_path / "out1").exists()
    run = jobs.load(tmp_path / "out0")
    steps = [
        [jax.random.normal(jax.random.fold_in(key, step), (2,)) for step in range(40)]
        for key in jax.random.split(jax.random.key(0), 3)
    ]
    np.testing.assert_allclose(run.fit["positions"], np.cumsum(steps, axis=1), atol=1e-12)
    assert run.summary["devices"] == 4


@pytest.fixture
def sales(tmp_path):
    rng = np.random.default_rng(0)
    price = rng.lognormal(12, 0.5, 200).round()
    table = pd.DataFrame({"price": price, "total_value": price * rng.lognormal(0, 0.1, 200)})
    table.to_csv(tmp_path / "sales.csv", index=False)
    return tmp_path / "sales.csv"


def test_two_tasks_of_slurm_match_one_process(launcher, sales, tmp_path):
    address = launcher.address()
    (tmp_path / "study.toml").write_text('distributed = "slurm"\nresamples = 40\n')
    slurm = {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "2", "SLURM_STEP_NODELIST": "127.0.0.1"}
    slurm |= {"JAX_COORDINATOR_BIND_ADDRESS": address, "JAX_COORDINATOR_PORT": address[10:]}
    command = "ratios", sales, "--config", "study.toml", "--out", "both"
    tasks = [launcher.start(*command, SLURM_PROCID=i, SLURM_LOCALID=i, **slurm) for i in "01"]
    alone = jobs.ratios(sales, resamples=40)
    launcher.finish(*tasks)
    both = jobs.load(tmp_path / "both")
    pd.testing.assert_frame_equal(
        both.tables["groups"].select_dtypes("number"),
        alone.tables["groups"].select_dtypes("number"),
    )
    assert both.summary["devices"] == 2


@pytest.mark.slow
def test_processes_with_different_data_are_refused(launcher, sales, tmp_path):
    pd.read_csv(sales).assign(total_value=1e5).to_csv(tmp_path / "other.csv", index=False)
    address = launcher.address()
    both = [
        launcher.start("ratios", table, "--distributed", f"{index}/2@{address}")
        for index, table in enumerate([sales, "other.csv"])
    ]
    assert all("different inputs" in errors for _, errors in launcher.finish(*both, status=2))
    assert not (tmp_path / "jaxland-ratios").exists()


@pytest.mark.slow
def test_a_file_that_one_process_lacks_ends_both(launcher, sales):
    address = launcher.address()
    first = launcher.start("ratios", sales, "--distributed", f"0/2@{address}")
    second = launcher.start("ratios", "absent.csv", "--distributed", f"1/2@{address}")
    assert "absent.csv" in launcher.finish(second, status=2)[0][1]
    assert "was lost" in launcher.finish(first, status=4)[0][1]


@pytest.mark.parametrize(
    "how", ["", "auto", "2/2@127.0.0.1:7070", "0/2@127.0.0.1", "0/2@127.0.0.1:99999", True]
)
def test_a_malformed_meeting_place_is_refused(how):
    with pytest.raises(InputError, match="INDEX/COUNT@HOST:PORT"):
        jobs.tax({}, distributed=how)


def test_slurm_is_refused_outside_srun(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with pytest.raises(InputError, match=r"SLURM_JOB_ID.*srun"):
        jobs.tax({}, distributed="slurm")


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="listen"):
        jobs.tax({}, distributed=f"0/2@127.0.0.1:{taken.getsockname()[1]}")
