import os
import sys
from pathlib import Path

import pytest

from jaxland import settings
from jaxland.cli import main

SETTINGS = ("JAX_NUM_CPU_DEVICES", "XLA_FLAGS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


@pytest.fixture
def six_cores(monkeypatch):
    monkeypatch.setattr(settings, "cores", lambda: 6)
    for name in SETTINGS:
        os.environ.pop(name, None)


@pytest.mark.parametrize(
    ("line", "devices"),
    [("value s.csv", "6"), ("value s.csv --model areas", "6"), ("predict run t.csv", "1")],
)
def test_the_cores_become_devices(fake, six_cores, line, devices):
    main(line.split())
    assert os.environ["JAX_NUM_CPU_DEVICES"] == devices
    assert ("OPENBLAS_NUM_THREADS" in os.environ) == (devices != "1")
    assert ("multi_thread_eigen=false" in os.environ["XLA_FLAGS"]) == (devices != "1")


def test_the_users_settings_win(fake, six_cores):
    flags = "--xla_force_host_platform_device_count=2 --xla_backend_optimization_level=3"
    os.environ.update(XLA_FLAGS=flags, OMP_NUM_THREADS="4")
    main(["demo"])
    assert not {"JAX_NUM_CPU_DEVICES", "OPENBLAS_NUM_THREADS"} & set(os.environ)
    assert os.environ["XLA_FLAGS"].startswith(flags)
    assert os.environ["XLA_FLAGS"].count("optimization_level") == 1

    os.environ.update(XLA_FLAGS="", JAX_NUM_CPU_DEVICES="5")
    main(["value", "s.csv"])
    assert os.environ["JAX_NUM_CPU_DEVICES"] == "5"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has an affinity mask")
def test_only_the_permitted_cores_count():
    permitted = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(permitted)})
        assert settings.cores() == 1
    finally:
        os.sched_setaffinity(0, permitted)


def test_a_study_file_can_hold_the_precision(fake, capsys):
    Path("study.toml").write_text("precision = 32")
    assert main(["value", "s.csv", "--config", "study.toml"]) == 0
    assert fake.value.call_args.kwargs["precision"] == 32
    Path("study.toml").write_text("precision = 16")
    assert main(["value", "s.csv", "--config", "study.toml"]) == 2
    assert "32 or 64" in capsys.readouterr().err


def test_a_studys_precision_is_the_fits_and_not_the_reforms(fake, monkeypatch):
    fake.steps.return_value = [("value", fake.value())]
    monkeypatch.setattr("jaxland.jobs._study.steps", fake.steps)
    Path("study.toml").write_text("[value]\nsales = 's.csv'\n[shift]\nroll = 'r.csv'")
    assert main(["study", "study.toml", "--precision", "32"]) == 0
    given = fake.steps.call_args.args
    assert given[0]["precision"] == 32 and "precision" not in given[1]


def test_sorting_has_no_options_for_sales(capsys):
    main(["sorting", "--help"])
    shown = capsys.readouterr().out
    assert "--distributed" in shown and "--skip-rule" not in shown and "--date-order" not in shown
