"""Refusing work that cannot fit in memory, before it starts."""

import bisect
import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from jaxland.errors import InputError

_OVERRIDE = "JAXLAND_MEMORY_GB"
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def check_memory(needs: Callable[[int], float], size: int, what: str, cure: str) -> None:
    """Refuse `size` of `what`, such as 4000 "areas", if they need more bytes than are free.

    `needs` estimates the bytes for any size, and must not fall as the size grows. The message
    gives the largest size that would fit, and ends with `cure`.
    """
    free = available_memory()
    if needs(size) <= free:
        return
    fits = max(bisect.bisect_right(range(size), free, key=needs) - 1, 0)
    raise InputError(
        f"{size:,} {what} need about {needs(size) / 1e9:,.3g} GB of memory, and "
        f"{free / 1e9:,.3g} GB are free, enough for about {fits:,}. {cure} "
        f"To try anyway, set {_OVERRIDE} to the gigabytes to count on."
    )


def available_memory() -> float:
    """The bytes that this process could still take, within any container's limit."""
    if stated := os.environ.get(_OVERRIDE):
        with suppress(ValueError):
            if 0 < float(stated) < math.inf:
                return float(stated) * 1e9
        raise InputError(f"{_OVERRIDE} is {stated!r}. Set it to a positive number, such as 16.")
    free = psutil.virtual_memory().available
    if (limit := min(_container_limits(), default=math.inf)) < math.inf:
        free = min(free, max(limit - psutil.Process().memory_info().rss, 0))
    return free


def _container_limits() -> Iterator[int]:
    """Docker and batch schedulers set limits that the machine's free memory does not show."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controller else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # No limit is written "max".
                    yield int((_CGROUPS / controller / folder / name).read_text())
