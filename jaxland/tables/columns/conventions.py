"""What a column was taken to mean, so that it means the same in a job's other tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from jaxland.tables.columns.units import was_always_converted


@dataclass(frozen=True)
class Convention:
    """How one column was read.

    Attributes:
        kind: A mark is a flag whose blanks say no.
        placeholders: The numbers that stood for unknown.
        levels: Those of a category, in a table that was fitted.
        header: What the file calls the column.
        unit: The unit that the header named, if it was converted.
        problem: Why the column cannot serve a fit, if too many of its cells were unreadable.
    """

    kind: Literal["number", "flag", "mark", "text", "date"]
    placeholders: tuple[float, ...] = ()
    levels: tuple[str, ...] = ()
    header: str = ""
    unit: str = ""
    problem: str = ""


@dataclass(frozen=True)
class Conventions:
    """Those of a fit's columns. `unconverted` are headers whose unit the fit did not read."""

    columns: Mapping[str, Convention]
    unconverted: Collection[str] = ()

    def kind(self, name: str) -> str | None:
        return self.columns[name].kind if name in self.columns else None

    def placeholders(self, name: str) -> list[float]:
        return list(self.columns[name].placeholders) if name in self.columns else []

    def stored(self) -> dict[str, Any]:
        """The entry for a run's `model`."""
        return {
            "columns": {
                name: {"kind": each.kind, "placeholders": each.placeholders, "levels": each.levels}
                for name, each in self.columns.items()
            }
        }

    @staticmethod
    def restore(
        model: Mapping[str, Any],
        options: Mapping[str, Any],
        variables: Collection[str],
        text: Collection[str],
    ) -> "Conventions":
        """For a run that stores none, each of its `variables` is `text` or else a number."""
        if "columns" in model:
            return Conventions(
                {
                    name: Convention(x["kind"], tuple(x["placeholders"]), tuple(x["levels"]))
                    for name, x in model["columns"].items()
                }
            )
        mapped = (options.get("columns") or {}).items()
        return Conventions(
            {name: Convention("text" if name in text else "number") for name in variables},
            [header for name, header in mapped if not was_always_converted(name, header)],
        )


NONE = Conventions({})
