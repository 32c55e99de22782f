"""What this process may use of the machine."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path


def cores() -> int:
    """How many cores this process may use, by its affinity mask and its container's quota."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        count = min(count, math.ceil(int(quota) / int(period)))
    return count
