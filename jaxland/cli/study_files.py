"""Study files: a command's options, written down in TOML."""

import json
from collections.abc import Collection
from dataclasses import fields, replace
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from jaxland.cli.command import Command
from jaxland.errors import InputError, suggest

_PAIRS = ("columns", "bounds", "weights", "derive", "assume")
_CUMULATIVE = (*_PAIRS, "joins", "filters", "skip_rules", "headers")
_EXPECTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
}


def with_study(
    command: Command, names: Collection[str], beside: Collection[type[Command]] = ()
) -> Command:
    """Fill in the options that the command line left out. `names` are those of all commands.

    The command line wins over the command's own table, which wins over the top level.
    Lists of NAME=THEIRS pairs are joined in that order, so that they too win name by name.
    Joins, filters and skipped rules add up. A key at the top level that is not the command's is
    passed over if it belongs to one of the commands that run `beside` it.
    """
    if (path := command.config) is None:
        return command
    from jaxland.tables import read_toml

    study = read_toml(path)
    tables = [name for name in names if isinstance(study.get(name), dict) and name not in _PAIRS]
    sections = {name: study.pop(name) for name in tables}
    shared = {
        key: value
        for key, value in study.items()
        if _field(type(command), key) or not any(_field(kind, key) for kind in beside)
    }
    for section in (sections.get(command.name, {}), shared):
        for name, value in _options(section, command, path, names).items():
            given = getattr(command, name)
            if given is None:
                command = replace(command, **{name: value})
            elif name in _CUMULATIVE:
                command = replace(command, **{name: value + given})
    return command


def _options(
    section: dict[str, Any], command: Command, study: Path, names: Collection[str]
) -> dict[str, Any]:
    hints = get_type_hints(type(command))
    known = [option.name for option in fields(command) if option.name != "config"]
    options = {}
    for key, value in section.items():
        if (name := _field(type(command), key)) is None:
            choices = [*known, *names] if isinstance(value, dict) else known
            hint = suggest(key.replace("-", "_"), choices)
            raise InputError(
                f"{study}: {key!r} is not an option of jaxland {command.name}. {hint} An option "
                "for another command goes under its [name]."
            )
        if name in options:
            raise InputError(f"{study}: {key!r} is given twice, in two spellings. Remove one.")
        (kind,) = set(get_args(hints[name])) - {NoneType}
        if get_origin(kind) is not list:
            options[name] = _convert(value, kind, key, study)
        elif name in _PAIRS:
            options[name] = _convert_pairs(value, key, study)
        else:
            items = value if isinstance(value, list) else [value]
            options[name] = [_convert(item, get_args(kind)[0], key, study) for item in items]
    if "joins" in options:
        options["joins"] = [_beside(study, join) for join in options["joins"]]
    return options


def _field(kind: type[Command], key: str) -> str | None:
    """The option that a key sets. A repeatable one answers to its singular too."""
    name, known = key.replace("-", "_"), {option.name for option in fields(kind)} - {"config"}
    if name in known:
        return name
    is_plural = f"{name}s" in known and _is_list(get_type_hints(kind)[f"{name}s"])
    return f"{name}s" if is_plural else None


def _is_list(hint: Any) -> bool:
    return any(get_origin(kind) is list for kind in get_args(hint))


def _beside(study: Path, join: str) -> str:
    """The join, with its file's path taken from the study file's folder."""
    from jaxland.tables.columns.steps import Step

    step = Step.of("join", join)
    return replace(step, body=str(_path(step.body.strip(), study))).text


def _path(text: str, study: Path) -> Path:
    from jaxland.tables.files.decoding import expanded

    return study.parent / expanded(text)


def _convert(value: Any, kind: Any, key: str, study: Path) -> Any:
    """The value as the command line would have given it."""
    if get_origin(kind) is Literal:
        if value in get_args(kind):
            return value
        expected = " or ".join(json.dumps(choice) for choice in get_args(kind))
    elif kind is Path and isinstance(value, str) and "\0" not in value:
        return _path(value, study)
    elif type(value) is kind or (type(value), kind) == (int, float):
        return value
    else:
        expected = _EXPECTED[kind]
    raise InputError(f"{study}: {key!r} must be {expected}, but it is {value!r}.")


def _convert_pairs(value: Any, key: str, study: Path) -> list[str]:
    """A table or a list of NAME=VALUE, as the command line would have given it."""
    if isinstance(value, list) and _all_text(value):
        return value
    if isinstance(value, dict) and (_all_text(value.values()) or not key.startswith("column")):
        ends = {name: each if isinstance(each, list) else [each] for name, each in value.items()}
        return [f"{name}={':'.join(map(str, each))}" for name, each in ends.items()]
    raise InputError(
        f'{study}: {key!r} must be a table of names, such as {{price = "SALE PRICE"}}, but it is '
        f"{value!r}."
    )


def _all_text(values: Collection[Any]) -> bool:
    return all(isinstance(value, str) for value in values)
