"""A second run of the command, on a few rows fewer, finds every program in the cache."""

import pytest

from jaxland import jobs

COUNTY = {"kind": "county", "areas": 14, "vacant": 150, "improved": 900, "parcels": 300}
NATION = {"kind": "metro", "cities": 12, "sales": 2500, "years": 2}
SLOW = {
    "value sales.csv --parcels parcels.csv --draws 40": COUNTY,
    "value sales.csv --parcels parcels.csv --vary none": COUNTY,
    "hedonic sales.csv --model walk-random --folds 2": COUNTY,
    "hedonic sales.csv --model besag-random": COUNTY | {"improved": 700},  # Clear of a rung.
    "metro sales.csv --cities cities.csv --tracts tracts.csv": NATION,
    "sorting .": {"kind": "region", "zones": 16, "parcels": 6000},
}


@pytest.mark.parametrize(
    ("command", "simulation"),
    [
        ("ratios sales.csv --assessed lot_size --resamples 16", COUNTY),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW.items()),
    ],
)
def test_similar_data_compiles_nothing(launcher, tmp_path, command, simulation):
    files, cache, entries = jobs.simulate(**simulation).files, tmp_path / "compiled", []
    for fewer in (0, 3):
        long = {"sales.csv", "parcels.csv", "tracts.csv"} & set(files)
        jobs.Simulation(files | {name: files[name].iloc[fewer:] for name in long}).save(tmp_path)
        started = launcher.start(*command.split(), devices=2, JAX_COMPILATION_CACHE_DIR=str(cache))
        assert "Report" in started.communicate()[0]
        entries.append({path.name for path in cache.iterdir()})
    assert entries[0] and entries[1] == entries[0]
