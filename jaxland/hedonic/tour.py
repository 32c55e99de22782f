"""A short travelling-salesman route through the properties.

A Hilbert curve is improved by Lin-Kernighan moves, and then by random local kicks that are kept
when they pay. No permissively licensed library takes more than a few thousand points, and the
search is all branches, so it is compiled with Numba and runs on the host.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

_NEIGHBOURS, _DEPTH = 7, 6
_LONGEST_FLIP = 2500  # Longer reversals are passed over, which keeps the time linear.
_KICK_REACH, _KICK_BUDGET = 30, 3e7
_JOURNAL = 4096


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # Numba found no folder to write to, so each process compiles.
        return numba.njit(function)


def shortest_route(points: Float[np.ndarray, "n 2"]) -> Int[np.ndarray, " n"]:
    """The order of a short closed tour, cut open at its longest edge. Points lie in the plane."""
    count = len(points)
    if count < 8:
        return np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    curve = np.argsort(_hilbert((unit * (2**24 - 1)).astype(np.int64)), kind="stable")
    unit = unit[curve]
    near = KDTree(unit).query(unit, _NEIGHBOURS + 1, workers=-1)[1]
    tour = _search(unit, np.ascontiguousarray(near), int(min(10 * count, _KICK_BUDGET / count)))
    edges = np.linalg.norm(unit[tour] - unit[np.roll(tour, 1)], axis=1)
    return curve[np.roll(tour, -edges.argmax())]


@_compiled
def _hilbert(cells: np.ndarray) -> np.ndarray:
    keys = np.zeros(len(cells), np.int64)
    for at in range(len(cells)):
        x, y = cells[at]
        for bit in range(23, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            keys[at] = 4 * keys[at] + ((3 * right) ^ up)
            if not up:
                x, y = (~y, ~x) if right else (y, x)
    return keys


@_compiled
def _gap(points: np.ndarray, a: int, b: int) -> float:
    return np.sqrt((points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2)


@_compiled
def _reverse(tour: np.ndarray, place: np.ndarray, first: int, length: int) -> None:
    size, last = len(tour), (first + length - 1) % len(tour)
    for _ in range(length // 2):
        tour[first], tour[last] = tour[last], tour[first]
        place[tour[first]], place[tour[last]] = first, last
        first, last = first + 1 if first + 1 < size else 0, last - 1 if last else size - 1


@_compiled
def _undo(tour: np.ndarray, place: np.ndarray, journal: np.ndarray, done: int, kept: int) -> None:
    for at in range(done - 1, kept - 1, -1):
        _reverse(tour, place, journal[at, 0], journal[at, 1])


@_compiled
def _chain(
    points: np.ndarray,
    near: np.ndarray,
    tour: np.ndarray,
    place: np.ndarray,
    journal: np.ndarray,
    done: int,
    base: int,
    loose: int,
    choice: int,
) -> tuple[float, int]:
    """Cut the edge from `base` to `loose`, join `loose` to its neighbour `choice`, and so on.

    Each link is a reversal, noted in the journal with the two cities it touches. The best prefix
    is kept. Gives what it saves, and the journal's new length.
    """
    size, gain, best, first, kept = len(tour), _gap(points, base, loose), 0.0, done, done
    for depth in range(_DEPTH):
        forward = tour[(place[base] + 1) % size] == loose
        score, joined, freed, start, length = -np.inf, -1, -1, 0, 0
        for at in range(choice if depth == 0 else 0, choice + 1 if depth == 0 else near.shape[1]):
            other = near[loose, at]
            added = _gap(points, loose, other)
            if added >= gain - best:
                break
            behind = tour[place[other] - 1] if forward else tour[(place[other] + 1) % size]
            fresh = other != loose and other != base and behind != loose
            for earlier in range(first, done):
                fresh &= other != journal[earlier, 2]
            ends = (place[loose], place[behind]) if forward else (place[behind], place[loose])
            span = (ends[1] - ends[0]) % size + 1
            worth = _gap(points, other, behind) - added
            if fresh and min(span, size - span) <= _LONGEST_FLIP and worth > score:
                score, joined, freed = worth, int(other), int(behind)
                start, length = (
                    (ends[0], span) if 2 * span <= size else ((ends[1] + 1) % size, size - span)
                )
        if joined < 0:
            break
        _reverse(tour, place, int(start), int(length))
        journal[done, 0], journal[done, 1], journal[done, 2], journal[done, 3] = (
            start,
            length,
            joined,
            freed,
        )
        done += 1
        gain += score
        loose = freed
        saved = gain - _gap(points, base, loose)
        if saved > best + 1e-13:
            best, kept = saved, done
    _undo(tour, place, journal, done, kept)
    return best, kept


@_compiled
def _descend(
    points: np.ndarray,
    near: np.ndarray,
    tour: np.ndarray,
    place: np.ndarray,
    journal: np.ndarray,
    done: int,
    waiting: list[int],
) -> tuple[float, int]:
    """Improve around the waiting cities, and around whatever that disturbs.

    With `done` zero nothing will be undone, so the journal is not kept.
    """
    total = 0.0
    while waiting and done + _DEPTH < len(journal):
        base = waiting.pop()
        for attempt in range(2 * near.shape[1]):
            loose = int(tour[(place[base] + 1 - 2 * (attempt % 2)) % len(tour)])
            if _gap(points, loose, near[loose, attempt // 2]) >= _gap(points, base, loose):
                continue
            saved, kept = _chain(
                points, near, tour, place, journal, done, base, loose, attempt // 2
            )
            if kept > done:
                for at in range(done, kept):
                    waiting.append(journal[at, 2])
                    waiting.append(journal[at, 3])
                waiting.append(loose)
                waiting.append(base)
                total, done = total + saved, kept if done else 0
                break
    return total, done


@_compiled
def _search(points: np.ndarray, near: np.ndarray, kicks: int) -> np.ndarray:
    size, journal = len(points), np.zeros((_JOURNAL, 4), np.int64)
    tour, place = np.arange(size), np.arange(size)
    _descend(points, near, tour, place, journal, 0, list(range(size)))
    np.random.seed(0)  # noqa: NPY002  Numba's own generator, not NumPy's.
    for _ in range(kicks):
        # Swap two adjoining stretches, by reversing each and then both.
        start = np.random.randint(size)  # noqa: NPY002
        first, second = np.random.randint(1, min(_KICK_REACH, size // 3) + 1, 2)  # noqa: NPY002
        offsets = np.array([-1, 0, first - 1, first, first + second - 1, first + second])
        a, b, c, d, e, f = tour[(start + offsets) % size]
        cost = _gap(points, a, d) + _gap(points, e, b) + _gap(points, c, f)
        cost -= _gap(points, a, b) + _gap(points, c, d) + _gap(points, e, f)
        journal[0, 0], journal[1, 0], journal[2, 0] = start, (start + first) % size, start
        journal[0, 1], journal[1, 1], journal[2, 1] = first, second, first + second
        for at in range(3):
            _reverse(tour, place, journal[at, 0], journal[at, 1])
        saved, done = _descend(points, near, tour, place, journal, 3, [a, b, c, d, e, f])
        if saved < cost:
            _undo(tour, place, journal, done, 0)
    return tour
