"""Finding a table's header row, and matching its headers to our names."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from jaxland.errors import InputError, suggest
from jaxland.tables.columns.roles import STANDARD, header_key, plain_name, synonym_keys


def known_keys(names: Iterable[str]) -> set[str]:
    """The keys by which a header row is recognised: these names and the standard ones."""
    keys = {header_key(name) for name in (*names, *STANDARD)}
    return keys.union(*map(synonym_keys, STANDARD)) - {""}


def find_header(rows: Sequence[Sequence[str]], known: set[str]) -> tuple[int, tuple[int, int]]:
    """The first row that looks most like a header, and its counts of known and filled cells."""
    scores = [
        (len(known & set(map(header_key, row))), sum(bool(cell.strip()) for cell in row))
        for row in rows
    ]
    best = max(scores, default=(0, 0))
    return (scores.index(best) if scores else 0), best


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
                    raise InputError(problem)
                notes.append(f"{problem} Neither is read as {name}.")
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


def missing_column(file: str, name: str, chosen: Mapping[str, str], columns: Sequence[str]) -> str:
    """The message for a table that lacks a column which the job needs."""
    theirs = chosen.get(name)
    spare = [column for column in columns if column not in STANDARD] or columns
    sought = f"{theirs!r} (given for {name})" if theirs else repr(name)
    return (
        f"{file} has no column {sought}. {suggest(theirs or name, spare)} "
        f"Name the column that holds it with --column {name}=THEIRS, or make it with --derive."
    )
