"""The benchmark runner, on made-up cases that go wrong in each way."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"
CASES = '''
import os, time
import jax.numpy as jnp
from harness import *

@case
def wrong(quick):
    yield Figure("before the check", jnp.nan)
    yield measure("a sum", sum, [1, 1], check=lambda total: total == 3)[1]

@case
def crash(quick):
    yield Figure("before the crash", 1)
    os._exit(9)

@case
def right(quick):
    """Sleeps."""
    yield measure("a nap", time.sleep, 0.01, check=lambda _: True)[1].against("a sloth", 100)
    yield absent("no_such_peer")

@slow_case
def endless(quick):
    yield command("the command", "--version")
    time.sleep(600)
'''


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmarks")
    (folder / "made_up.py").write_text(CASES)
    return folder


def start(folder, *arguments):
    script = "import pathlib, run, sys; sys.exit(run.main(pathlib.Path.cwd()))"
    path = os.pathsep.join([str(BENCHMARKS), str(BENCHMARKS.parent)])
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def cases_in(out):
    results = json.loads((out / "results.json").read_text(), parse_constant=pytest.fail)
    return {each["case"].removeprefix("made_up:"): each for each in results["cases"]}


def test_a_wrong_answer_or_a_crash_fails_the_run_and_the_rest_go_on(folder, tmp_path):
    process = start(folder, "--quick", "--out", tmp_path)
    assert process.communicate()[0].endswith("1 passed, 2 failed, 1 skipped\n")
    assert process.returncode == 1
    cases = cases_in(tmp_path)
    assert "the answer is wrong" in cases["wrong"]["error"] and not cases["wrong"]["timings"]
    assert "status 9" in cases["crash"]["error"] and cases["crash"]["figures"]
    assert cases["right"]["skipped"] == [{"label": "no_such_peer", "reason": "not installed"}]
    (timing,) = cases["right"]["timings"]
    assert timing["peers"][0]["ratio"] == pytest.approx(100 / timing["seconds"])
    table = (tmp_path / "results.md").read_text()
    assert all(part in table for part in ("Device: ", "jaxlib ", "| a nap ", "| a sloth "))


def test_a_run_that_is_cut_off_keeps_what_it_had(folder, tmp_path):
    process = start(folder, "made_up:endless", "--out", tmp_path)
    try:
        while not (
            (tmp_path / "results.json").exists() and cases_in(tmp_path)["endless"]["timings"]
        ):
            assert process.poll() is None, process.communicate()[0]
            time.sleep(0.1)
    finally:
        process.terminate()
    process.communicate(timeout=60)  # The worker shares this pipe, so it has ended too.
    case = cases_in(tmp_path)["endless"]
    assert process.returncode == 130 and case["status"] == "unfinished"
    assert case["timings"][0]["peak_gb"] is not None


def test_an_unknown_name_is_refused_with_the_choices(folder):
    process = start(folder, "made_up:rite")
    assert "made_up:right" in process.communicate()[0] and process.returncode == 2
