"""Study files: a command's options, written down in TOML."""

from collections.abc import Collection
from dataclasses import fields, replace
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from jaxland.cli.command import Command
from jaxland.errors import InputError, suggest

_PAIRS = ("columns", "bounds", "weights")
_EXPECTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
    list: 'a table of names, such as {price = "SALE PRICE"}',
}


def with_study(command: Command, names: Collection[str]) -> Command:
    """Fill in the options that the command line left out. `names` are those of all commands.

    The command line wins over the command's own table, which wins over the top level.
    Lists of NAME=THEIRS pairs are joined in that order, so that they too win name by name.
    """
    if (path := command.config) is None:
        return command
    from jaxland.tables import read_toml

    study = read_toml(path)
    sections = {name: study.pop(name) for name in names if isinstance(study.get(name), dict)}
    for section in (sections.get(command.name, {}), study):
        for name, value in _options(section, command, path, names).items():
            given = getattr(command, name)
            if given is None:
                command = replace(command, **{name: value})
            elif name in _PAIRS:
                command = replace(command, **{name: value + given})
    return command


def _options(
    section: dict[str, Any], command: Command, study: Path, names: Collection[str]
) -> dict[str, Any]:
    hints = get_type_hints(type(command))
    known = [option.name for option in fields(command) if option.name != "config"]
    options = {}
    for key, value in section.items():
        name = f"{key}s" if f"{key}s" in (*_PAIRS, "instruments") else key.replace("-", "_")
        if name not in known:
            choices = [*known, *names] if isinstance(value, dict) else known
            raise InputError(
                f"{study}: {key!r} is not an option of jaxland {command.name}. "
                f"{suggest(name, choices)} An option for another command goes under its [name]."
            )
        if name in options:
            raise InputError(f"{study}: {key!r} is given twice, in two spellings. Remove one.")
        (kind,) = set(get_args(hints[name])) - {NoneType}
        options[name] = _convert(value, kind, key, study)
    return options


def _convert(value: Any, kind: Any, key: str, study: Path) -> Any:
    """The value as the command line would have given it."""
    base = get_origin(kind) or kind
    if base is Literal:
        if value in get_args(kind):
            return value
        expected = " or ".join(f'"{choice}"' for choice in get_args(kind))
    else:
        match value:
            case str() if base is Path and "\0" not in value:
                return study.parent / Path(value).expanduser()
            case dict() if base is list and _all_text(value.values()):
                return [f"{name}={theirs}" for name, theirs in value.items()]
            case dict() if base is list and not key.startswith("column"):
                ends = {
                    name: each if isinstance(each, list) else [each] for name, each in value.items()
                }
                return [f"{name}={':'.join(map(str, each))}" for name, each in ends.items()]
            case list() if not _all_text(value):
                pass
            case _ if type(value) is base or (type(value), base) == (int, float):
                return value
        expected = _EXPECTED[base]
    raise InputError(f"{study}: {key!r} must be {expected}, but it is {value!r}.")


def _all_text(values: Collection[Any]) -> bool:
    return all(isinstance(value, str) for value in values)
