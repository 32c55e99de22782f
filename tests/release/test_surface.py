"""Code and scripts written for a release still work."""

from dataclasses import dataclass, field, make_dataclass
from enum import IntEnum
from typing import Literal

import pytest
from cyclopts import App, Parameter

from . import surface
from .record import pinned


@pytest.mark.parametrize("release", pinned("names"))
def test_public_names_keep_their_arguments(release):
    faults = surface.broken_names(pinned("names")[release], surface.public_names())
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("release", pinned("flags"))
def test_commands_keep_their_inputs_and_flags(release):
    faults = surface.missing(pinned("flags")[release], surface.command_line())
    assert not faults, "\n".join(faults)


def changes(old, new):
    return surface.broken_names(surface.describe("it", old), surface.describe("it", new))


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (lambda a, b=1, *, c, d=2: 0, []),
        (lambda a, b=1, e=3, *, f=4, d=2, c=5, **more: 0, []),
        (lambda a, b=1, c=0, d=2: 0, []),
        (lambda a, b=1, *, c: 0, ["d is gone"]),
        (lambda z, b=1, *, c, d=2: 0, ["a is gone", "z is new and required"]),
        (lambda a, e=3, b=1, *, c, d=2: 0, ["b is no longer in place 2"]),
        (lambda a, *, b=1, c, d=2: 0, ["b is no longer in place 2"]),
        (lambda a, /, b=1, *, c, d=2: 0, ["a is no longer a keyword"]),
        (lambda a, b, *, c, d=2: 0, ["b is now required"]),
        (lambda a, b=1, *, c, d=3: 0, ["d defaults to 3, not 2"]),
        (lambda a, b=1, *, c, d=2, e: 0, ["e is new and required"]),
    ],
)
def test_a_function_may_only_gain_optional_arguments(new, faults):
    assert changes(lambda a, b=1, *, c, d=2: 0, new) == [f"it: {fault}" for fault in faults]


def test_a_job_that_stops_passing_on_reading_options_is_caught():
    assert "it: crs is gone" in changes(lambda sales, **reading: 0, lambda sales, units=None: 0)


def test_a_name_may_be_added_and_not_dropped():
    assert surface.broken_names({"a": None, "b": []}, {"b": [], "c": []}) == ["a is gone"]
    assert changes(lambda: 0, 3) == ["it can no longer be called"]


def test_fields_keep_their_order():
    def made(*fields):
        return make_dataclass("Made", fields, kw_only=True)

    assert not changes(made("a", "b"), made("a", "b", ("c", int, field(default=0))))
    assert changes(made("a", "b"), made("a", "b", "c")) == ["it: c is new and required"]
    assert "it fields: a is no longer in place 1" in changes(made("a", "b"), made("b", "a"))
    assert "it fields: b is gone" in changes(made("a", "b"), made("a"))
    assert "it fields: A=1 is gone" in changes(IntEnum("E", {"A": 1}), IntEnum("E", {"A": 2}))


def test_methods_and_properties_are_kept():
    @dataclass
    class Old:
        size = property(lambda self: 0)
        build = classmethod(lambda cls, parsed: 0)

        def gone(self): ...
        def solve(self, right): ...
        def _private(self): ...

    @dataclass
    class New:
        build = staticmethod(lambda parsed: 0)

        def size(self): ...
        def solve(self): ...
        def added(self, anything): ...

    faults = ["it.gone is gone", "it.size now has to be called", "it.solve: right is gone"]
    assert changes(Old, New) == faults


def test_a_command_may_gain_flags_and_choices_and_lose_none():
    def old(sales: str, roll: str, *, time: Literal["year", "walk"], cap: bool = False): ...
    def more(sales: str, roll: str, *, time: Literal["year", "walk", "no"], cap=False, n=1): ...
    def fewer(roll: str, sales: str, *, time: Literal["year"], cap: int = 0): ...

    def flags(command, name="value"):
        app = App(default_parameter=Parameter(negative=()))
        app.command(command, name=name)
        return surface.commands_of("it", app)

    assert not surface.missing(flags(old), flags(more))
    assert surface.missing(flags(old), flags(old, "worth")) == ["it value is gone"]
    lost = ["1:SALES", "2:ROLL", "--time=walk", "--cap"]
    assert surface.missing(flags(old), flags(fewer)) == [f"it value: {w} is gone" for w in lost]
