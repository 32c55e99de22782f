"""Real processes, killed or kept from writing while they replace a run."""

import os
import subprocess
import sys

import pytest

from jaxland.jobs import load

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")

# Each trial is a forked child, so the libraries are imported once.
SAVER = """
import itertools, os, resource, shutil, signal, sys
import numpy as np, pandas as pd
from jaxland import InputError
from jaxland.jobs import Run

def save(folder, seed):
    table = pd.DataFrame({"longitude": np.arange(50.0 * seed), "latitude": seed})
    content = {f"t{seed}": table}, {"x": table.values}
    run = Run("value", {"converged": True}, *content, seed=seed, versions={})
    run.save(folder, formats=["geojson"])

def die_at(trial):
    events = itertools.count()
    changes = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir")
    def hook(event, arguments):
        if event in changes and sys.argv[1] in str(arguments[0]) and next(events) == trial:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)

def fill_at(trial):
    resource.setrlimit(resource.RLIMIT_FSIZE, (3**trial, 3**trial))

def save_in_child(folder, harm):
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    harm()
    try:
        save(folder, 2)
    except InputError:
        os._exit(2)
    os._exit(0)

harm = {"kill": die_at, "fill": fill_at}[sys.argv[2]]
save(earlier := f"{sys.argv[1]}/earlier", 1)
for trial in range(200):
    folder = shutil.copytree(earlier, f"{sys.argv[1]}/{trial}")
    print(status := save_in_child(folder, lambda: harm(trial)), flush=True)
    if status == 0:
        break
"""


@pytest.mark.parametrize(("harm", "status"), [("kill", -9), ("fill", 2)])
def test_one_whole_run_is_left_wherever_the_save_stops(tmp_path, harm, status):
    command = [sys.executable, "-B", "-c", SAVER, str(tmp_path), harm]
    *stopped, last = map(int, subprocess.check_output(command, text=True).split())
    assert len(stopped) > 5 and set(stopped) == {status} and last == 0
    runs = [load(tmp_path / str(trial)) for trial in range(len(stopped))]
    seeds = [run.seed for run in runs]
    assert seeds == sorted(seeds) and set(seeds) == ({1, 2} if harm == "kill" else {1})
    for trial, run in enumerate(runs):
        assert len(run.tables[f"t{run.seed}"]) == len(run.fit["x"]) == 50 * run.seed
        run.save(tmp_path / str(trial))
        names = {path.name for path in (tmp_path / str(trial)).iterdir()}
        assert names == {"run.json", "summary.json", "fit.npz", f"t{run.seed}.csv"}
