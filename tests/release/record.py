"""Pin a release. From `tests`, with the release unpacked in FOLDER:

    PYTHONPATH=FOLDER python -m release.record NAME

This writes `tests/release/NAME/`, which the tests then hold the checkout to.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import jaxland

from . import commands, surface

HERE = Path(__file__).resolve().parent


def record(name):
    if HERE.parents[1] in Path(jaxland.__file__).resolve().parents:
        sys.exit("This jaxland is the checkout's own. Set PYTHONPATH to the unpacked release.")
    if (HERE / name).exists():
        sys.exit(f"{name} is already pinned, and a pin is never remade.")
    print(f"Recording {jaxland.__file__}")
    pins = {"names": surface.public_names(), "flags": surface.command_line()}
    with TemporaryDirectory() as scratch:
        outputs = commands.Outputs(Path(scratch))
        pins |= {f"outputs/{line}": commands.contents(outputs[line]) for line in commands.LINES}
    (HERE / name / "outputs").mkdir(parents=True)
    for kind, entries in pins.items():
        lines = (f"{json.dumps(key)}: {json.dumps(words)}" for key, words in entries.items())
        (HERE / name / f"{kind}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def pinned(kind):
    """What each release recorded, by its name. A command added since then has no pin."""
    paths = sorted(HERE.glob(f"*/{kind}.json"))
    return {path.relative_to(HERE).parts[0]: json.loads(path.read_text()) for path in paths}


if __name__ == "__main__":
    record(*sys.argv[1:])
