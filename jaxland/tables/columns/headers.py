"""Matching a table's headers to our names."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence

from jaxland.errors import InputError, some
from jaxland.tables.columns.roles import STANDARD, header_key, plain_name, synonym_keys

_MOST_SHOWN = 200
# Words that publishers use for a column, too loosely to take one for it unasked.
_HINTS = {
    "price": r"price|prix|preis|precio|consideration|amount|amt|valeur",
    "lot_size": r"lot.?(size|area|s)|land.?(size|area|s)|acre|terrain|^area|shape.?area",
    "date": r"date|period|sold|datum|fecha",
    "parcel_id": r"parcel|account|folio|^pid$|^id$",
    "neighborhood": r"neighb|nbhd|suburb|district|commune|zip|postcode",
    "total_value": r"(tot|assess|apprais|market).*(val|tot)|^av.?tot",
    "land_value": r"land.*(val|assess|apprais)|^av.?land",
}


def match_headers(
    file: str,
    headers: Sequence[str],
    *,
    required: Sequence[str],
    wanted: Sequence[str],
    chosen: Mapping[str, str],
    elsewhere: Collection[str] = (),
) -> tuple[list[str], list[str]]:
    """A distinct name for each header, and notes on the matches.

    The user's choice comes first, then a header that spells our name, then a synonym. A
    required name with two candidates is refused. The names `elsewhere` are not missed if absent.
    """
    keys = [header_key(header) for header in headers]
    matched, notes = _match_chosen(file, headers, chosen, elsewhere)
    problems = []
    names = list(dict.fromkeys([*required, *wanted, *STANDARD]))
    for by_synonym in (False, True):
        for name in (name for name in names if name not in matched.values()):
            accepted = synonym_keys(name) if by_synonym else {header_key(name)}
            found = [i for i, key in enumerate(keys) if key in accepted and i not in matched]
            found = [i for i in found if headers[i] == name] or found
            if len(found) == 1:
                matched[found[0]] = name
            elif found:
                problem = _two_candidates(file, name, [headers[i] for i in found])
                if name in required or not by_synonym:
                    problems.append(problem)
                    matched[found[0]] = name
                notes.append(f"{problem} Neither is read as {name}.")
    if problems:
        raise InputError(" ".join(problems))
    notes += [
        f"{file}: read {headers[i]!r} as {name}."
        for i, name in sorted(matched.items())
        if keys[i] != header_key(name)
    ]
    return _name_the_rest(file, headers, matched, notes), notes


def _match_chosen(
    file: str, headers: Sequence[str], chosen: Mapping[str, str], elsewhere: Collection[str]
) -> tuple[dict[int, str], list[str]]:
    matched: dict[int, str] = {}
    notes = []
    for name, theirs in chosen.items():
        found = [i for i, header in enumerate(headers) if header == theirs] or [
            i for i, header in enumerate(headers) if header_key(header) == header_key(theirs)
        ]
        if len(found) > 1:
            raise InputError(_two_candidates(file, name, [headers[i] for i in found]))
        if not found and name in elsewhere:
            continue
        if not found:
            # One set of options serves a job's every table, so this need not be a mistake.
            notes.append(f"{file} has no column {theirs!r}, so --column {name} is not used for it.")
        elif found[0] in matched:
            raise InputError(
                f"--column gives {theirs!r} to both {matched[found[0]]} and {name}. Keep one."
            )
        else:
            matched[found[0]] = name
    return matched, notes


def _name_the_rest(
    file: str, headers: Sequence[str], matched: Mapping[int, str], notes: list[str]
) -> list[str]:
    names = dict(matched)
    taken = set(matched.values())
    for i, header in enumerate(headers):
        if i not in names:
            name = plain = plain_name(header) or f"column_{i + 1}"
            while name in taken:
                name += f"_{i + 1}"
            if name != plain:
                notes.append(f"{file}: read {header!r} as {name}, since {plain} is taken.")
            names[i] = name
            taken.add(name)
    return [names[i] for i in range(len(headers))]


def _two_candidates(file: str, name: str, candidates: Sequence[str]) -> str:
    cure = f"Choose with --column {name}=THEIRS"
    if len(set(candidates)) < len(candidates):
        cure = "Rename or delete one"
    return f"{file}: {name} could be {' or '.join(map(repr, candidates))}. {cure}."


def likely_header(name: str, spare: Sequence[str]) -> str | None:
    """The one of the `spare` headers that most probably holds a column, if any does."""
    by_key = {plain_name(header): header for header in spare}
    near = difflib.get_close_matches(plain_name(name), by_key, n=1, cutoff=0.75)
    hinted = [key for key in by_key if name in _HINTS and re.search(_HINTS[name], key)]
    return next((by_key[key] for key in near + hinted), None)


def missing_columns(
    file: str, names: Sequence[str], chosen: Mapping[str, str], headers: Mapping[str, str]
) -> str:
    """The message for a table that lacks columns. `headers` are its own, by our names."""
    spare = [header for name, header in headers.items() if name not in STANDARD]
    sought = [
        f"{chosen[name]!r} (given for {name})" if name in chosen else repr(name) for name in names
    ]
    likely = {name: likely_header(chosen.get(name, name), spare) for name in names}
    guesses = "".join(
        f" Did you mean {header!r}{f' for {name}' * (len(names) > 1)}?"
        for name, header in likely.items()
        if header
    )
    shown = some([" ".join(header.split())[:60] for header in headers.values()], _MOST_SHOWN)
    which = "it" if len(names) == 1 else "each"
    return (
        f"{file} has no column {', no '.join(sought)}.{guesses} Its headers are: {shown}. Name the "
        f"column that holds {which}, as in --column {names[0]}=THEIRS, or make it with --derive."
    )
