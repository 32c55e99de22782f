"""The one error that means the input is at fault, and phrases that its messages share."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is at fault. The message names the place, the cause and the cure."""


class AmbiguityError(InputError):
    """A file can be read in several ways, which are the `choices` of one `option`."""

    def __init__(self, message: str, option: str = "", choices: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.option, self.choices = option, choices


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists a few when none is near."""
    known = list(known)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    shown = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return f"The choices are: {shown}."


def check_among(what: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{what} cannot be {value!r}. {suggest(str(value), choices)}")


def check_at_least(**sizes: tuple[int, int]) -> None:
    """Each keyword is a simulator's, with the size given and the least that it can be."""
    for name, (size, least) in sizes.items():
        if size < least:
            raise InputError(f"With these sizes, {name} must be at least {least:,}, not {size:,}.")


def some(names: Collection[str], most: int = 8) -> str:
    """The first few names for a sentence, as in "a, b and 7 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + more


@contextmanager
def named_in_errors(place: object) -> Iterator[None]:
    """Begin the message of any `InputError` with the place, unless that is None."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        raise InputError(f"{place}: {error}") from None
