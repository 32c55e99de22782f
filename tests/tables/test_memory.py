import sys
from unittest import mock

import psutil
import pytest

from jaxland import InputError
from jaxland.tables import Design, check_memory, memory


def test_the_refusal_says_what_would_fit(monkeypatch):
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "8")
    check_memory(lambda areas: 8000 * areas**2, 1000, "areas", "Merge some.")
    message = (
        "4,000 areas need about 128 GB of memory, and 8 GB are free, enough for about 1,000. M"
    )
    with pytest.raises(InputError, match=message):
        check_memory(lambda areas: 8000 * areas**2, 4000, "areas", "Merge some.")


def test_tables_and_formulas_are_checked_before_they_are_built(read, monkeypatch):
    content = "price,use\n" + "".join(f"1,use {number}\n" for number in range(500))
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "0.001")
    with pytest.raises(InputError, match="columns of 500 rows need"):
        Design.fit("use", read(content).frame, option="--land")
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "0.00001")
    with pytest.raises(InputError, match=r"500 rows of sales\.csv need"):
        read(content)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(write, tmp_path, monkeypatch, line, file):
    (tmp_path / "memory").mkdir()
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / write("cgroup", f"1:cpu:/\n{line}\n"))
    write("memory.max", "max\n")
    write(file, str(psutil.Process().memory_info().rss + 10**8))
    assert memory.available_memory() == pytest.approx(1e8, rel=0.2)


def test_a_faulty_override_is_refused(monkeypatch):
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "lots")
    with pytest.raises(InputError, match="positive number"):
        memory.available_memory()


def test_a_kernels_work_must_fit_on_the_fullest_gpu(monkeypatch):
    jax = mock.Mock(**{"default_backend.return_value": "gpu"})
    reports = [{"bytes_limit": 9000, "bytes_in_use": used} for used in (0, 4000)] + [None]
    jax.local_devices.return_value = [mock.Mock(memory_stats=lambda r=r: r) for r in reports]
    monkeypatch.setitem(sys.modules, "jax", jax)
    check_memory(lambda rows: rows, 6000, "rows", "")
    with pytest.raises(InputError, match=r"device's memory.* about 5,000"):
        check_memory(lambda rows: rows, 6000, "rows", "", on_device=True)
    monkeypatch.setenv("JAXLAND_MEMORY_GB", "1")
    check_memory(lambda rows: rows, 6000, "rows", "", on_device=True)
