"""The one error that means the input is at fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input is at fault. The message names the place, the cause and the cure."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists a few when none is near."""
    known = list(known)
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    shown = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return f"The choices are: {shown}."
