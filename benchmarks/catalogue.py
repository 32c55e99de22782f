"""Which cases there are. They are read from the source, so a broken import fails only its own."""

import ast
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
_MARKS = "case", "slow_case", "full_size_case"


@dataclass(frozen=True)
class Entry:
    benchmark: str
    case: str
    mark: str
    about: str

    @property
    def name(self) -> str:
        return f"{self.benchmark}:{self.case}"

    def excuse(self, quick: bool, named: bool) -> str | None:
        """Why a run leaves this case out, if it does."""
        if quick and self.mark == "full_size_case":
            return "another case runs the same code at the quick size"
        if quick and self.mark == "slow_case" and not named:
            return "slow even at the quick size, where it runs if it or its benchmark is named"
        return None


def entries(folder: Path = HERE) -> list[Entry]:
    found = []
    for path in sorted(folder.glob("*.py")):
        for node in ast.parse(path.read_bytes(), path).body:
            for decorator in getattr(node, "decorator_list", []):
                if (mark := ast.unparse(decorator).removeprefix("harness.")) in _MARKS:
                    about = (ast.get_docstring(node) or "").partition("\n")[0]
                    found.append(Entry(path.stem, node.name, mark, about))
    return found


def choose(known: list[Entry], names: list[str]) -> list[Entry]:
    """The cases named `benchmark` or `benchmark:case`. With no name, all."""
    for name in names:
        if not any(name in (entry.benchmark, entry.name) for entry in known):
            near = [entry.name for entry in known if entry.benchmark == name.partition(":")[0]]
            choices = ", ".join(near or dict.fromkeys(entry.benchmark for entry in known))
            raise LookupError(f"there is no benchmark {name!r}. Choose from {choices}.")
    return [entry for entry in known if not names or {entry.benchmark, entry.name} & {*names}]
