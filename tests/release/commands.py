"""Every command on small simulated inputs, and the files, columns and keys that it writes."""

import csv
import json
import os
import shlex
from fnmatch import fnmatchcase
from unittest import mock

from jaxland import joint
from jaxland.cli import main

COUNTY = {"areas": 14, "vacant": 150, "improved": 900, "parcels": 200, "years": 3}
_VALUE = "value {county}/sales.csv --parcels {county}/parcels.csv"
_AREAS = f"{_VALUE} --model areas --building log(floor_area)"
_HEDONIC = "hedonic {county}/sales.csv --model walk-random --formula log(lot_size)+vacant"
_SHIFT = "shift {county}/parcels.csv --rate 0.013 --ratio 4 --phase-in 2"
_METRO = "metro {cities}/sales.csv --cities {cities}/cities.csv --tracts {cities}/tracts.csv"

# A name in braces stands for the folder that the line of that name writes.
LINES = {
    "county": "simulate county --seed 1 " + " ".join(f"--{k} {n}" for k, n in COUNTY.items()),
    "market": "simulate market",
    "cities": "simulate metro --seed 1 --cities 28 --sales 2100 --years 3 --unsold 1",
    "region": "simulate region --seed 1 --zones 12 --parcels 3000",
    "check": "check {county}/sales.csv --parcels {county}/parcels.csv",
    "value": f"{_VALUE} --folds 2 --derive 'parcels.csv: land_value = total_value / 4'",
    "value-areas": _AREAS,
    "explain": "explain {value} PARCEL",
    "predict": "predict {value} {county}/parcels.csv",
    "predict-areas": "predict {value-areas} {county}/parcels.csv",
    "hedonic": _HEDONIC,
    "predict-hedonic": "predict {hedonic} {county}/parcels.csv",
    "metro": f"{_METRO} --formula log(lot_size)+log_coast --degree 2 --screen none",
    "predict-metro": "predict {metro} {cities}/sales.csv",
    "ratios": "ratios {county}/sales.csv --assessment-level 0.8 --resamples 200",
    "shift": f"{_SHIFT} --derive land_value=400*sqrt(lot_size)",
    "shift-run": _SHIFT + " --run {value} --draws 200 --totals use",
    "study": "study STUDY",
    "tax": "tax {market}/market.toml --years 300",
    "optimal-tax": "optimal-tax {market}/market.toml --revenue 4e5 --tie buildings --years 30"
    " --max-rate 0.05 --starts 1",
    "calibrate": "calibrate {market}/targets.toml",
    "sorting": "sorting {region}",
    "demo": "demo --seed 1",
    "value-areas-folds": f"{_AREAS} --folds 4",
    "hedonic-compared": f"{_HEDONIC} --drop vacant --folds 2",
    "metro-validated": f"{_METRO} --degree 2 --cross-validate --repeats 2",
    "sorting-estimated": "sorting {region} --estimate",
}
_STUDY = """\
value = {sales = "county/sales.csv"}
ratios = {table = "county/sales.csv", assessment_level = 0.8, resamples = 200}
shift = {roll = "county/parcels.csv", rate = 0.013, ratio = 4, draws = 20, totals = "use"}
"""

# The keys of these objects are names from the data, and are recorded as NAME.
_NAMED = (
    "extensions",
    "scenarios",
    "scenarios.*.incidence.households",
    "scenarios.*.incidence.owners",
    "scenarios.*.stationary.*",
    "scenarios.*.year_*.*",
    "rates",
    "rates_by_instrument.*",
)
_RESERVED = ("untaxed", "optimal", "baseline")
# Here the fit decides which other keys or columns there are.
_CONTRIBUTIONS = ("baseline", "location", "size", "time", "uncertainty")
_ALWAYS = {
    "extensions.NAME": ("kept", "improved_error"),
    "contributions": _CONTRIBUTIONS,
    "contributions.csv": ("parcel_id", *_CONTRIBUTIONS, "log_land_value"),
    "binding": (),
    "estimation.first_stage.precision_from_data": (),
}


class Outputs:
    """The folder that each line writes. A line is run once, when it is first asked for."""

    def __init__(self, root):
        self._root, self._statuses = root, {}

    def __getitem__(self, name):
        if name not in self._statuses:
            self._statuses[name] = self._run(name)
        assert self._statuses[name] == 0, f"jaxland {LINES[name]} exited {self._statuses[name]}"
        return self._root / name

    def _run(self, name):
        words = [word.format_map(self) for word in shlex.split(LINES[name])]
        if "PARCEL" in words:
            with (self["county"] / "parcels.csv").open(encoding="utf-8-sig") as roll:
                words[words.index("PARCEL")] = next(csv.DictReader(roll))["parcel_id"]
        if "STUDY" in words:
            study = self["county"].parent / "study.toml"
            study.write_text(_STUDY)
            words[words.index("STUDY")] = str(study)
        out = self._root / name / ("predictions.csv" if words[0] == "predict" else "")
        with (
            mock.patch.dict(os.environ),
            # Its XLA flags would keep the other tests' compiled programs from being found.
            mock.patch("jaxland.cli.process.use_host_devices"),
            mock.patch.object(joint, "simulate", _small_county),
        ):
            return main([*words, "--out", str(out)])


def _small_county(seed, *, simulate=joint.simulate, **sizes):
    """The demo has no option for its size. At this one, its programs are already compiled."""
    return simulate(seed, **sizes | COUNTY)


def contents(folder):
    """By file: a table's columns, or a summary's keys with one entry for each nested object."""
    found = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        found[name] = []
        if folder.name == "demo":  # Its runs are of kinds that other lines pin, with set options.
            continue
        if path.suffix == ".csv":
            with path.open(encoding="utf-8-sig", newline="") as table:
                columns = next(csv.reader(table), [])
            found[name] = [each for each in columns if each in _ALWAYS.get(path.name, columns)]
        elif path.name in ("summary.json", "truth.json"):
            for place, key in _keys(json.loads(path.read_text("utf-8"))):
                keys = found.setdefault(f"{name} {place}".strip(), [])
                keys += [] if key in keys else [key]
    return found


def _keys(content, place=""):
    if isinstance(content, list):
        for member in content:
            yield from _keys(member, f"{place}[]")
    elif isinstance(content, dict):
        is_named = any(fnmatchcase(place, pattern) for pattern in _NAMED)
        for key, value in content.items():
            if key in _ALWAYS.get(place, [key]):
                shown = "NAME" if is_named else key
                yield place, key if key in _RESERVED else shown
                yield from _keys(value, f"{place}.{shown}".lstrip("."))
