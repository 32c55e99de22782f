import errno
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxland import InputError, jobs
from jaxland.core import run_chains, start_chains
from jaxland.core.mcmc.chains import Draws, Info, tuned
from jaxland.core.mcmc.convergence import Diagnostics
from jaxland.jobs import Progress, Run
from jaxland.runs import checkpoints, snapshots
from jaxland.runs.checkpoints import Stages, resumable, resumable_chains
from jaxland.runs.store import CHECKPOINTS


class State(eqx.Module):
    position: jax.Array
    size: jax.Array


class Walk(eqx.Module):
    """Its steps depend on its tuning, so a resumed chain needs more than its position."""

    drift: jax.Array

    def init(self, position):
        return State(position, jnp.ones((), position.dtype))

    def step(self, key, state):
        move = self.drift + state.size * jax.random.normal(key, state.position.shape)
        return State(state.position + move, state.size), Info(jax.nn.sigmoid(move))

    def adapt(self, state, info, index):
        return State(state.position, tuned(state.size, info.acceptance.mean(), 0.5, index))


class Watcher(Progress):
    """Presses Ctrl-C once a task has passed a number of steps."""

    def __init__(self, folder, task=None, after=0):
        super().__init__(folder)
        self.task, self.after, self.notes, self.steps = task, after, [], []

    def note(self, text):
        self.notes.append(text)

    def update(self, task, done, total):
        self.steps.append((task, done))
        if task == self.task and done > self.after:
            raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def save_everything(monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_SECONDS", 0)


def begin(drift=0.0, seed=0):
    kernel = Walk(jnp.asarray(drift))
    return kernel, start_chains(jax.random.key(seed), kernel, jnp.zeros((2, 3)))


def walk(progress, **options):
    return resumable_chains(progress, "Walking", *begin(**options), 700, adapt=True)


def interrupt(folder, after=300):
    with pytest.raises(KeyboardInterrupt):
        walk(watcher := Watcher(folder, "Walking", after))
    return watcher.steps[-1][1]


def assert_uninterrupted(found, **options):
    expected = run_chains(*begin(**options), 700, adapt=True)
    jax.tree.map(np.testing.assert_array_equal, found, expected)


@pytest.mark.parametrize("after", [0, 300, 699])
def test_chains_resume_to_the_same_draws(tmp_path, after):
    reached = interrupt(tmp_path, after)
    assert_uninterrupted(walk(watcher := Watcher(tmp_path)))
    assert watcher.notes == ["Walking: resumed from an interrupted run."]
    assert all(done > reached for _, done in watcher.steps)


@pytest.mark.parametrize("change", [{"drift": 1e-9}, {"seed": 1}])
def test_other_data_or_another_seed_start_afresh(tmp_path, change):
    interrupt(tmp_path)
    assert_uninterrupted(walk(watcher := Watcher(tmp_path), **change), **change)
    assert not watcher.notes


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b"", lambda b: b[:9000] + bytes(8) + b[9008:]]
)
def test_a_damaged_checkpoint_is_passed_over(tmp_path, damage):
    interrupt(tmp_path)
    (path,) = (tmp_path / CHECKPOINTS).iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert_uninterrupted(walk(watcher := Watcher(tmp_path)))
    assert not watcher.notes


def test_a_full_disk_does_not_stop_the_fit(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    assert_uninterrupted(walk(watcher := Watcher(tmp_path)))
    assert len(watcher.notes) == 1 and "No space left" in watcher.notes[0]
    assert not list((tmp_path / CHECKPOINTS).iterdir())


def test_checkpoints_spare_the_earlier_run_and_go_when_a_new_one_is_saved(tmp_path):
    Run("value", {"converged": True}, seed=1).save(tmp_path)
    interrupt(tmp_path)
    assert jobs.load(tmp_path).seed == 1
    Run("value", {"converged": True}, seed=2).save(tmp_path)
    assert not (tmp_path / CHECKPOINTS).exists()


def test_a_stage_comes_back_with_its_types(tmp_path):
    def stage(scale):
        draws = Draws(np.full((1, 2, 1), scale, np.float32), np.array([[np.nan, 1]]))
        diagnostics = Diagnostics(np.ones(2), np.zeros(2))
        return {"a": [draws, diagnostics], "b": (jnp.arange(2), np.float64(3), None, "jax", np.inf)}

    watcher = Watcher(tmp_path)
    first, again = (resumable(watcher, "Stage", stage, 2) for _ in range(2))
    assert len(watcher.notes) == 1 and repr(again) == repr(first)
    np.testing.assert_array_equal(again["a"][0].positions, 2)


def test_sums_that_do_not_repeat_leave_the_names_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_SECONDS", 1000)
    monkeypatch.setattr(checkpoints, "_repeats_exactly", lambda: False)

    def job(source, rounding):
        stage = Stages(watcher := Watcher(tmp_path), "Fitting", source)
        first, second = (stage(lambda x: 2 * x, k * source + rounding) for k in (1, 2))
        return resumable(watcher, "Drawing", lambda x, y: x + y, first, second), len(watcher.notes)

    assert job(1.0, 0) == (6, 0)
    assert job(1.0, 1e-15) == (6, 3)
    assert job(1 + 1e-15, 0)[1] == 0


def test_new_chains_are_known_by_their_positions(tmp_path):
    interrupt(tmp_path)
    kernel, chains = begin()
    rounded = eqx.tree_at(lambda at: at.state.size, chains, chains.state.size + 1e-15)
    assert_uninterrupted(resumable_chains(Watcher(tmp_path), "", kernel, rounded, 700, adapt=True))


def test_a_fingerprint_sees_what_a_function_captured():
    def scaled(factor):
        return lambda x: factor * x

    values = [scaled(1), scaled(2), partial(scaled, 1), partial(scaled, 1.0), [[1], 2], [[1, 2]]]
    assert len(set(map(snapshots.fingerprint, values))) == len(values)
    assert snapshots.fingerprint(scaled(1)) == snapshots.fingerprint(values[0])


def test_a_snapshot_cannot_name_other_classes(tmp_path):
    np.savez(tmp_path / "s.npz", layout=np.array('["class", "pathlib", "Path", ["dict", []]]'))
    with pytest.raises(TypeError, match=r"pathlib\.Path"):
        snapshots.load((tmp_path / "s.npz").read_bytes())


@pytest.fixture(scope="module")
def sales():
    return jobs.simulate("county", seed=1, areas=14, vacant=150, improved=900).files["sales.csv"]


def test_a_fit_too_large_for_memory_is_refused_before_it_starts(sales, monkeypatch):
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "0.1")
    with pytest.raises(InputError, match=r"1,000,000 draws .* enough for about [\d,]+\. .*--draws"):
        jobs.value(sales, draws=10**6, progress=Watcher(None, "Finding the posterior", -1))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["collapsed", "gibbs", "nuts"])
def test_an_interrupted_valuation_ends_with_the_same_draws(sales, tmp_path, sampler):
    value = partial(jobs.value, sales, sampler=sampler, chains=2, draws=50)
    for task in ("Warming up", "Sampling"):
        with pytest.raises(KeyboardInterrupt):
            value(progress=Watcher(tmp_path, task))
    resumed = value(progress=(watcher := Watcher(tmp_path)))
    assert sum("resumed" in note for note in watcher.notes) == 3
    np.testing.assert_equal(resumed.fit, value().fit)
