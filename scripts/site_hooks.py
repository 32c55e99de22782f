"""What MkDocs does for the manual beyond its defaults. `mkdocs.yml` names this file."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PACKAGES = "jobs parcels joint hedonic metro dynamic sorting assessment core tables report".split()  # noqa: SIM905
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_NUMBER = re.compile(r"\\tag\{(.*?)\}")
_EXAMPLE = re.compile(r"\]\(((?:\.\./)*)\.\./examples/(\w+)\.py\)")


def on_files(files: Files, config: Any) -> Files:
    """Add the pages that live outside `docs`, and one of reference for each package."""
    pages = {
        "index.md": (ROOT / "README.md").read_text("utf-8"),
        "contributing.md": (ROOT / "CONTRIBUTING.md").read_text("utf-8"),
    }
    pages = {name: _from_root(text) for name, text in pages.items()}
    pages |= {f"reference/{name}.md": f"::: jaxland.{name}\n" for name in PACKAGES}
    pages["reference/jaxland.md"] = "::: jaxland\n"
    for script in sorted((ROOT / "examples").glob("*.py")):
        code = script.read_text("utf-8")
        pages[f"examples/{script.stem}.md"] = f"# examples/{script.name}\n\n```python\n{code}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to an example leads to its page."""
    return _EXAMPLE.sub(r"](\1examples/\2.md)", markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Equations become MathML, which browsers typeset with no script and no network."""

    def typeset(found: re.Match[str]) -> str:
        latex, is_block = html.unescape(found[2]), found[1] == "div"
        math = convert(_NUMBER.sub("", latex), display="block" if is_block else "inline")
        if unknown := re.search(r">(\\[A-Za-z]+)<", math):
            raise PluginError(f"{page.file.src_uri}: {unknown[1]} cannot be typeset, in {latex}")
        numbers = ", ".join(_NUMBER.findall(latex))
        label = f"<span>({numbers})</span>" * bool(numbers)
        return f'<div class="equation"><div>{math}</div>{label}</div>' if is_block else math

    return _EQUATION.sub(typeset, content)


def _from_root(text: str) -> str:
    """Links written for the top of the checkout, as links within `docs`."""
    text = re.sub(r"\]\(examples/(\w+)\.py\)", r"](examples/\1.md)", text)
    return text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
