"""Refusing work that cannot fit in memory, before it starts."""

import bisect
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from jaxland.errors import InputError

_OVERRIDE = "JAXLAND_MEMORY_GB"
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def check_memory(
    needs: Callable[[int], float], size: int, what: str, cure: str, on_device: bool = False
) -> None:
    """Refuse `size` of `what`, such as 4000 "areas", if they need more bytes than are free.

    `needs` estimates the bytes for any size, and must not fall as the size grows. The message
    gives the largest size that would fit, and ends with `cure`. Work that kernels do is
    `on_device`, and must fit in each GPU's memory if there are any.
    """
    free, kind = available_memory(), "memory"
    if on_device and not os.environ.get(_OVERRIDE) and (own := _device_memory()) is not None:
        free, kind = own, "the device's memory"
    if needs(size) <= free:
        return
    fits = max(bisect.bisect_right(range(size), free, key=needs) - 1, 0)
    raise InputError(
        f"{size:,} {what} need about {needs(size) / 1e9:,.3g} GB of {kind}, and "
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


def _device_memory() -> float | None:
    """What is free on the fullest of this process's devices. None if they use the host's memory."""
    jax = sys.modules.get("jax")  # A program that never loaded it has no work for a device.
    if jax is None or jax.default_backend() == "cpu":
        return None
    reports = [device.memory_stats() or {} for device in jax.local_devices()]
    known = [each for each in reports if each.get("bytes_limit")]
    return min((each["bytes_limit"] - each.get("bytes_in_use", 0) for each in known), default=None)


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
