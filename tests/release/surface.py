"""The public names and the command line as plain lists, and what a change to them breaks."""

import dataclasses
import inspect
import pkgutil
from importlib import import_module
from inspect import Parameter
from typing import get_args
from unittest import mock

import cyclopts

import jaxland
from jaxland import cli, tables

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_STARS = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}
_SPECIAL_METHODS = ("__call__", "__getitem__", "__iter__", "__len__", "__enter__")


def public_names():
    """Everything in a package's `__all__`, with the members of its classes."""
    inner = [
        f"jaxland.{each.name}" for each in pkgutil.iter_modules(jaxland.__path__) if each.ispkg
    ]
    found = {}
    for package in map(import_module, ["jaxland", *inner]):
        for name in getattr(package, "__all__", ()):
            found |= describe(f"{package.__name__}.{name}", getattr(package, name))
    return found


def describe(name, thing):
    """By name: the arguments of what can be called, and None for what is only read."""
    if not inspect.isclass(thing):
        return {name: _arguments(thing) if callable(thing) else None}
    own = [base for base in thing.__mro__ if _package(base) == _package(thing)]
    members = {member for base in own for member in vars(base) if _is_public(member)}
    is_built = any(vars(base).keys() & {"__init__", "__new__"} for base in own)
    found = {name: _arguments(thing) if is_built and not hasattr(thing, "__members__") else None}
    if fields := _fields(thing):
        found[f"{name} fields"] = fields
    for member in sorted(members - {field.partition("=")[0] for field in fields}):
        value = inspect.getattr_static(thing, member)
        if isinstance(value, staticmethod | classmethod):
            found[f"{name}.{member}"] = _arguments(getattr(thing, member))
        else:
            found[f"{name}.{member}"] = _arguments(value, skip=1) if callable(value) else None
    return found


def _package(kind):
    return kind.__module__.partition(".")[0]


def _is_public(name):
    return not name.startswith("_") or name in _SPECIAL_METHODS


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if _is_public(field.name)]
    if hasattr(kind, "__members__"):
        return [f"{name}={member.value}" for name, member in kind.__members__.items()]
    return list(getattr(kind, "_fields", ()))


def _arguments(function, skip=0):
    """As they are written in a `def`, with `**reading` spelled out."""
    given = list(inspect.signature(function).parameters.values())[skip:]
    given = [each for each in given if _is_public(each.name)]
    if given and given[-1].kind is Parameter.VAR_KEYWORD and given[-1].name == "reading":
        taken = {each.name for each in given}
        keywords = (name for name in _fields(tables.Reading) if name not in taken)
        given[-1:] = [Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in keywords]
    words = [_STARS.get(each.kind, "") + each.name + _default(each.default) for each in given]
    kinds = [each.kind for each in given]
    if Parameter.KEYWORD_ONLY in kinds and Parameter.VAR_POSITIONAL not in kinds:
        words.insert(kinds.index(Parameter.KEYWORD_ONLY), "*")
    if count := kinds.count(Parameter.POSITIONAL_ONLY):
        words.insert(count, "/")
    return words


def _default(value):
    """A default that is not a plain value is recorded only as being there."""
    if value is Parameter.empty:
        return ""
    parts = value if type(value) is tuple else [value]
    is_plain = all(type(part) in (type(None), bool, int, float, str) for part in parts)
    return f"={value!r}" if is_plain else "=..."


def broken_names(pinned, found):
    """A sentence for each way in which code written for `pinned` would fail on `found`."""
    faults = []
    for name, old in pinned.items():
        if name not in found:
            faults.append(f"{name} is gone")
        elif name.endswith(" fields"):
            faults += [f"{name}: {fault}" for fault in _moved(old, found[name])]
        elif old is not None and found[name] is None:
            faults.append(f"{name} can no longer be called")
        elif old is not None:
            faults += [f"{name}: {fault}" for fault in _broken_arguments(old, found[name])]
        elif found[name] is not None and name.rpartition(".")[0] in pinned:
            faults.append(f"{name} now has to be called")
    return faults


def _moved(old, new):
    for place, name in enumerate(old):
        if name not in new:
            yield f"{name} is gone"
        elif new.index(name) != place:
            yield f"{name} is no longer in place {place + 1}"


def _broken_arguments(old_words, new_words):
    old, new = _parsed(old_words), _parsed(new_words)
    places = [name for name, (kind, _) in new.items() if kind in _POSITIONAL]
    for place, (name, (kind, default)) in enumerate(old.items()):
        if name not in new:
            yield f"{name} is gone"
            continue
        new_kind, new_default = new[name]
        if kind in _POSITIONAL and places[place : place + 1] != [name]:
            yield f"{name} is no longer in place {place + 1}"
        if new_kind is Parameter.POSITIONAL_ONLY and kind is not new_kind:
            yield f"{name} is no longer a keyword"
        if default and not new_default:
            yield f"{name} is now required"
        elif default not in ("", "...", new_default):
            yield f"{name} defaults to {new_default}, not {default}"
    for name, (_, default) in new.items():
        if name not in old and not default and not name.startswith("*"):
            yield f"{name} is new and required"


def _parsed(words):
    """Each argument's kind and default, by name."""
    kind = Parameter.POSITIONAL_ONLY if "/" in words else Parameter.POSITIONAL_OR_KEYWORD
    found = {}
    for word in words:
        if word == "/":
            kind = Parameter.POSITIONAL_OR_KEYWORD
        elif word.startswith("*"):
            kind = Parameter.KEYWORD_ONLY
        if word not in ("/", "*"):
            name, _, default = word.partition("=")
            found[name] = kind, default
    return found


def command_line():
    """By command: its inputs as `PLACE:NAME`, and its flags as `--flag` or `--flag=VALUE`."""
    parse = cyclopts.App.parse_args
    with mock.patch.object(cyclopts.App, "parse_args", autospec=True, side_effect=parse) as spy:
        cli.main(["--version"])
    return commands_of("jaxland", spy.call_args_list[0].args[0])


def commands_of(name, app, defaults=None):
    defaults = defaults or app.default_parameter
    found = {name: [word for word in app if word.startswith("-")]}
    if app.default_command is not None:
        arguments = app.assemble_argument_collection(default_parameter=defaults)
        found[name] = [word for argument in arguments for word in _spellings(argument)]
    for word in app:
        if not word.startswith("-"):
            found |= commands_of(f"{name} {word}", app[word], defaults)
    return found


def _spellings(argument):
    """One for each choice, so that a choice can be added and none dropped."""
    if argument.index is not None:
        yield f"{argument.index + 1}:{argument.name.lstrip('-').upper()}"
    values = [f"={choice}" for choice in argument.get_choices() or ["X"]]
    if bool in (argument.hint, *get_args(argument.hint)):
        values = [""]
    yield from (flag + value for flag in argument.names if flag[0] == "-" for value in values)


def missing(pinned, found):
    """A sentence for each pinned list that `found` lacks, and for each word that one lacks."""
    gone = [f"{name} is gone" for name in pinned if name not in found]
    kept = (name for name in pinned if name in found)
    return gone + [
        f"{n}: {word} is gone" for n in kept for word in pinned[n] if word not in found[n]
    ]
