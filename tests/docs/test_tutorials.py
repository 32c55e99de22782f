"""Each tutorial, followed word for word in an empty folder, works and prints what it says.

A page's `sh` and `python` blocks run in order, and its Python blocks share one process. A `text`
block after a line that ends in "prints:" quotes lines of the output of the code before it.
"""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
TUTORIALS = CHECKOUT / "docs" / "tutorials"
PAGES = sorted(TUTORIALS.glob("*.md"))
LARGEST_PICTURE = 80_000

FENCE = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)")


class Block(NamedTuple):
    language: str
    code: str
    line: int
    quoted: list[str]


def blocks_of(text):
    blocks = []
    for fence in FENCE.finditer(text):
        (language, body), before = fence.groups(), text[: fence.start()]
        if language in ("sh", "python"):
            blocks.append(Block(language, body, before.count("\n") + 2, []))
        elif language == "text" and before.rstrip().endswith("prints:"):
            lines = (line for line in body.splitlines() if line.strip() not in ("", "..."))
            blocks[-1].quoted.extend(lines)
    return blocks


def pictures_of(page):
    return [page.parent / name for name in re.findall(r"\]\((pictures/[^)\s]+)", page.read_text())]


def follow(page, folder):
    """Each block's output, from a process that has none of the tests' own settings."""
    ours = ("XLA_FLAGS", "JAX_ENABLE_X64", "JAXLAND_")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    variables |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(CHECKOUT),
        "MPLBACKEND": "agg",
    }
    command = [sys.executable, "-P", __file__, page]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def run_here(page):
    names, variables, outputs = {"__name__": "__main__"}, dict(os.environ), []
    for block in blocks_of(page.read_text()):
        if block.language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                # The blank lines make a traceback point into the page.
                exec(compile("\n" * (block.line - 1) + block.code, page, "exec"), names)
            outputs.append(output.getvalue())
            continue
        command = ["bash", "-e", "-o", "pipefail", "-c", f"exec 2>&1\n{block.code}"]
        done = subprocess.run(command, env=variables, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            sys.exit(f"{page}:{block.line} ended with status {done.returncode}:\n{done.stdout}")
        outputs.append(done.stdout)
    return outputs


def is_near(shown, printed):
    """To the digits shown, give or take 2%."""
    digits, _, exponent = shown.partition("e")
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    shown, printed = (float(each.replace(",", "")) for each in (shown, printed))
    return abs(shown - printed) <= last_place / 2 + 0.02 * abs(printed)


def is_same(shown, printed):
    shown, printed = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return shown[::2] == printed[::2] and all(map(is_near, shown[1::2], printed[1::2]))


def first_misquoted(quoted, output):
    """Lines may be left out, but those that are quoted come in order."""
    rest = iter(output.splitlines())
    return next((line for line in quoted if not any(is_same(line, x) for x in rest)), None)


def misquotations(page, outputs):
    return [
        f"{page.name}:{block.line} does not print\n{line}\nIt prints:\n{output}"
        for block, output in zip(blocks_of(page.read_text()), outputs, strict=True)
        if (line := first_misquoted(block.quoted, output))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_runs_and_prints_what_it_says(page, tmp_path):
    wrong = misquotations(page, follow(page, tmp_path))
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorials_pictures_are_there_and_small(page):
    for picture in pictures_of(page):
        assert picture.suffix == ".png"
        assert picture.stat().st_size < LARGEST_PICTURE


@pytest.mark.parametrize(
    ("quoted", "output", "is_true"),
    [
        (["raises 1,000 at 1.2%"], "first\nraises  1,015 at 1.24%", True),
        (["raises 1,000"], "raises 1,030", False),
        (["loss 0.00"], "loss -0.00", True),
        (["loss 0.50"], "loss -0.50", False),
        (["error 3e-05"], "error 3.3e-05", True),
        (["error 3e-05"], "error 5e-05", False),
        (["rents rise 2"], "rents fall 2", False),
        (["rents rise"], "rents rise 2", False),
        (["b", "a"], "a\nb", False),
    ],
)
def test_a_quotation_is_held_to_its_words_and_digits(quoted, output, is_true):
    assert (first_misquoted(quoted, output) is None) == is_true


def test_blocks_share_a_folder_and_names_and_a_fault_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```text\nexit 1\n```\n```python\nx = 2\n```\n```sh\necho 21 > n\n```\n"
        "```python\nprint(x * int(open('n').read()))\n```\n\nIt prints:\n\n```text\n42\n```\n"
        "```sh\necho 7\n```\nIt prints:\n```text\n8\n```\n"
    )
    (wrong,) = misquotations(page, follow(page, tmp_path))
    assert "does not print\n8" in wrong
    page.write_text("```sh\nfalse\ntrue\n```\n")
    with pytest.raises(AssertionError, match="ended with status 1"):
        follow(page, tmp_path)


if __name__ == "__main__":
    print("\n" + json.dumps(run_here(Path(sys.argv[1]))))
