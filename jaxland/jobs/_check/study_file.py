"""A study file to start from: what is settled as keys, and what is open as comments."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import tomli_w

from jaxland.errors import AmbiguityError
from jaxland.tables import Reading, Source, Table
from jaxland.tables.columns.headers import likely_header
from jaxland.tables.columns.roles import STANDARD
from jaxland.tables.columns.steps import Step
from jaxland.tables.files.decoding import expanded

_INPUT = {"value": "sales", "hedonic": "sales", "ratios": "table", "shift": "roll"}
_OF_SALES = ("price", "lot_size", "longitude", "latitude", "date", "parcel_id", "neighborhood")


def study_file(
    sources: Mapping[str, Source | None],
    tables: Mapping[str, Table],
    lacking: Mapping[str, list[str]],
    how: Reading,
    open_questions: Iterable[AmbiguityError],
) -> str:
    """Paths are absolute, so that the file works wherever it is saved."""
    usual = asdict(Reading())
    settled = {key: value for key, value in asdict(how).items() if value != usual[key]}
    if how.joins:
        steps = (Step.of("join", text) for text in how.joins)
        settled["joins"] = [replace(step, body=_paths(step.body)).text for step in steps]
    screen = {key: settled.pop(key) for key in ["screen"] if key in settled}
    pairs = {key: settled.pop(key, {}) for key in ("columns", "derive")}
    lines = [tomli_w.dumps(settled)] if settled else []
    for error in open_questions:
        lines.append(f'# {error.option} = "{error.choices[0]}"  # or "{error.choices[1]}"\n')
    lines.append(_section("columns", pairs["columns"]) + _guesses(tables["table"], lacking))
    lines += [_section("derive", pairs["derive"])] if pairs["derive"] else []

    table, roll = (_paths(sources[role]) for role in ("table", "parcels"))
    is_sales = "price" in tables["table"].frame or bool(roll)
    for command, key in _INPUT.items():
        keys = {key: roll or table} if command == "shift" else {key: table, **screen}
        keys |= {"parcels": roll} if roll and command == "value" else {}
        if command == "hedonic" and lacking[command] and not lacking["hedonic --model random"]:
            lines.append(_section(command, keys | {"model": "random"}))
        elif command == "shift" and not (lacking[command] and (lacking["shift --run"] or not roll)):
            lines.append(
                _section(command, keys) + "rate = 0.01  # Put today's rate here.\nratio = 4\n"
            )
        elif not lacking[command] or (command == "value" and (is_sales or lacking["shift"])):
            lines.append(_section(command, keys))
    return "\n".join(lines)


def _section(name: str, keys: Mapping[str, Any]) -> str:
    return tomli_w.dumps({name: dict(keys)})


def _guesses(table: Table, lacking: Mapping[str, list[str]]) -> str:
    spare = [each.header for name, each in table.conventions.items() if name not in STANDARD]
    is_roll = "price" not in table.frame and not lacking["shift"]
    lines = []
    for name in (name for name in _OF_SALES if name not in table.frame and not is_roll):
        if (header := likely_header(name, spare)) or name in lacking["value"]:
            lines.append("# " + tomli_w.dumps({name: header or "THEIRS"}))
    return "".join(lines)


def _paths(source: Any) -> Any:
    if isinstance(source, list | tuple):
        return [_paths(each) for each in source]
    if source is None:
        return None
    return str(expanded(source).absolute()) if isinstance(source, str | os.PathLike) else "FILE"
