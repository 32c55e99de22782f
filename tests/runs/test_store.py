import errno
import json
import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxland import InputError
from jaxland.runs.atomic import replacing_file
from jaxland.runs.run import Run, load
from jaxland.runs.simulation import Simulation
from jaxland.runs.store import check_destination


def make_run(seed, extra="years"):
    rng = np.random.default_rng(seed)
    areas = pd.DataFrame(
        {
            "neighborhood": ["01", "=1+1", "NA", 'a,"b"\né'],
            "index": [*rng.normal(size=3), np.nan],
            "sales": [0, 1, 2, 3],
            "fold": pd.array([1, None, 2, 3], dtype="Int64"),
        }
    )
    return Run(
        job="value",
        summary={"converged": np.True_, "mean": rng.normal()},
        tables={"areas": areas, extra: areas[["sales"]], "excluded": areas.iloc[:0]},
        fit={"draws.phi": rng.normal(size=(2, 5)), "labels": np.array(["a", "é"])},
        model={"centre": np.array([1.5, 2.5])},
        options={"chains": 2},
        seed=seed,
        inputs={"sales": {"name": "sales.csv", "sha256": "00"}},
    )


def assert_same(found, expected):
    for name in ("job", "summary", "model", "options", "seed", "inputs", "versions"):
        assert getattr(found, name) == getattr(expected, name)
    np.testing.assert_equal(found.fit, expected.fit)
    assert list(found.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def before_each_write(monkeypatch, action):
    """Call `action` ahead of every system call by which a save changes the folder."""

    def intercept(call, *args, **kwargs):
        action()
        return call(*args, **kwargs)

    for name in ("mkdir", "fsync", "rename", "replace", "unlink", "rmdir"):
        monkeypatch.setattr(os, name, partial(intercept, getattr(os, name)))


def test_a_run_comes_back_whole(tmp_path):
    make_run(1).save(tmp_path / "new" / "run", report="<p>é</p>")
    assert_same(load(tmp_path / "new" / "run"), make_run(1))
    assert (tmp_path / "new/run/report.html").read_text(encoding="utf-8") == "<p>é</p>"


def test_summaries_are_strict_json(tmp_path):
    summary = {"converged": np.False_, "a": np.float32("nan"), "b": (np.int64(2), -np.inf)}
    Run("value", summary).save(tmp_path)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored == {"converged": False, "a": None, "b": [2, None], "notes": []}


scalars = st.none() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()


@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner)))
def test_any_json_model_survives(tmp_path_factory, model):
    folder = tmp_path_factory.mktemp("run")
    Run("value", {"converged": True}, model={"model": model}).save(folder)
    assert load(folder).model == {"model": model}


def test_a_kill_at_any_point_leaves_a_whole_run_that_can_be_replaced(tmp_path, monkeypatch):
    folder, snapshots, busy = tmp_path / "run", [], []

    def snapshot():
        if not busy:
            busy.append(True)
            snapshots.append(shutil.copytree(folder, tmp_path / f"killed-{len(snapshots)}"))
            busy.clear()

    runs = {1: make_run(1), 2: make_run(2, extra="parcels")}
    runs[1].save(folder, report="old")
    with monkeypatch.context() as patch:
        before_each_write(patch, snapshot)
        runs[2].save(folder)
    seeds = [load(killed).seed for killed in snapshots]
    assert seeds == sorted(seeds) and set(seeds) == {1, 2}
    expected = {"run.json", "summary.json", "fit.npz", "areas.csv", "excluded.csv", "zones.csv"}
    for killed, seed in zip(snapshots, seeds, strict=True):
        assert_same(load(killed), runs[seed])
        make_run(3, extra="zones").save(killed)
        assert set(contents(killed)) == expected


def test_a_full_disk_leaves_the_earlier_run_untouched(tmp_path, monkeypatch):
    def full(path, **_):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    make_run(1).save(tmp_path)
    earlier = contents(tmp_path)
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(InputError, match="No space left"):
        make_run(2).save(tmp_path)
    assert contents(tmp_path) == earlier


def test_the_folder_may_be_a_link_or_the_working_directory(tmp_path, monkeypatch):
    make_run(1).save(tmp_path / "run")
    (tmp_path / "link").symlink_to("run")
    make_run(2).save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and load(tmp_path / "run").seed == 2
    monkeypatch.chdir(tmp_path / "run")
    make_run(3).save(".")
    assert load(".").seed == 3


@pytest.mark.parametrize(
    ("has_run", "name"),
    [(False, "summary.json"), (False, "run.json"), (True, "parcels.csv"), (True, "mine.csv")],
)
def test_other_files_are_never_overwritten(tmp_path, has_run, name):
    if has_run:
        make_run(1).save(tmp_path)
    (tmp_path / name).write_text("{}")
    earlier = contents(tmp_path)
    for attempt in (check_destination, make_run(2, extra="parcels").save):
        with pytest.raises(InputError, match=name):
            attempt(tmp_path)
    assert contents(tmp_path) == earlier


def test_a_file_managers_litter_is_no_obstacle(tmp_path):
    (tmp_path / ".DS_Store").write_text("kept")
    make_run(1).save(tmp_path)
    assert (tmp_path / ".DS_Store").read_text() == "kept"


@pytest.mark.parametrize("destination", ["file", "file/run"])
def test_a_file_is_no_destination(tmp_path, destination):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"):
        check_destination(tmp_path / destination)


@pytest.mark.parametrize("name", ["run.json", "summary.json", "fit.npz", "areas.csv"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: os.truncate(path, 20)])
def test_a_damaged_run_is_refused_by_name(tmp_path, name, damage):
    make_run(1).save(tmp_path)
    damage(tmp_path / name)
    with pytest.raises(InputError, match=name):
        load(tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"), [({"format_version": 3}, "newer jaxland"), ({"model": {}}, "changed")]
)
def test_a_newer_or_edited_manifest_is_refused(tmp_path, edit, message):
    make_run(1).save(tmp_path)
    manifest = tmp_path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | edit))
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_the_fit_outlives_a_table_saved_from_a_spreadsheet(tmp_path):
    make_run(1).save(tmp_path)
    (tmp_path / "areas.csv").write_text("neighborhood;index\r\n1;0,5\r\n")
    assert_same(load(tmp_path, tables=False), replace(make_run(1), tables={}))


def test_a_single_file_is_replaced_only_on_success(tmp_path):
    path = tmp_path / "values.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing_file(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"values.csv": b"old"}
    with replacing_file(path) as scratch:
        scratch.write_text("new")
    assert contents(tmp_path) == {"values.csv": b"new"}


def test_a_simulation_replaces_only_an_earlier_simulation(tmp_path):
    def simulation(price):
        return Simulation({"sales.csv": pd.DataFrame({"price": [price]}), "truth.json": f"{price}"})

    simulation(1).save(tmp_path)
    simulation(2).save(tmp_path)
    assert pd.read_csv(tmp_path / "sales.csv")["price"].tolist() == [2]
    (tmp_path / "truth.json").write_text("edited")
    earlier = contents(tmp_path)
    with pytest.raises(InputError, match=r"truth\.json"):
        simulation(3).save(tmp_path)
    assert contents(tmp_path) == earlier
