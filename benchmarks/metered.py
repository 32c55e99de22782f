"""The `jaxland` command, which also writes its peak gigabytes: metered.py FILE ARGUMENTS."""

import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    peak = Path(sys.argv.pop(1))
    try:
        runpy.run_module("jaxland", run_name="__main__")
    finally:
        from harness import peak_gb  # Not before: the command sets JAX up in its own way.

        peak.write_text(str(peak_gb()))
