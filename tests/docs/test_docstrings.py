"""`help()` is enough to call every public function and class."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest

PACKAGES = "assessment core dynamic hedonic jobs joint metro parcels report sorting tables"
_ENTRY = re.compile(r"^ +\*{0,2}(\w+(?:, \w+)*)(?: \(.*\))?: +\S", re.MULTILINE)


def is_ours(member):
    return str(getattr(member, "__module__", "")).startswith("jaxland")


def public():
    found = {}
    for module in map(
        importlib.import_module, ["jaxland", *(f"jaxland.{x}" for x in PACKAGES.split())]
    ):
        for name in module.__all__:
            if not callable(member := getattr(module, name)):
                continue
            found[place := f"{module.__name__}.{name}"] = member
            for own in dir(member) if inspect.isclass(member) else ():
                method = getattr(member, own, None)
                if (
                    (own == "__call__" or own[0] != "_")
                    and inspect.isroutine(method)
                    and is_ours(method)
                ):
                    found[f"{place}.{own}"] = method
    return found


def arguments(member):
    if not inspect.isclass(member):
        return set(inspect.signature(member).parameters) - {"self"}
    if dataclasses.is_dataclass(member) or hasattr(member, "_fields") or is_ours(member.__init__):
        return {name for name in inspect.signature(member).parameters if name[0] != "_"}
    return set()  # An exception or an enumeration.


def unexplained(member):
    own = [member, *([member.__init__] if inspect.isclass(member) else [])]
    text = "\n".join(inspect.getdoc(each) or "" for each in own)
    return arguments(member) - set(", ".join(_ENTRY.findall(text)).split(", "))


def test_every_argument_has_an_entry():
    missing = {
        name: sorted(each) for name, member in public().items() if (each := unexplained(member))
    }
    assert not missing


def test_nothing_public_lacks_a_docstring():
    assert not [name for name, member in public().items() if not inspect.getdoc(member)]


def test_a_missing_argument_would_be_noticed():
    def bills(rate, land):
        """Bills on `land`.

        Args:
            rate: A share of value.
        """

    assert unexplained(bills) == {"land"}


def test_an_equation_says_whose_it_is():
    bare = r"(?<!'s )(?<!s' )\b[Ee]quations? \d+[a-z]?\b(?![\d, a-z]*? of docs/)"
    texts = {
        name: " ".join((inspect.getdoc(each) or "").split()) for name, each in public().items()
    }
    assert not {name: found for name, text in texts.items() if (found := re.findall(bare, text))}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [x for x, each in public().items() if ">>>" in (each.__doc__ or "")]
)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public()[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
