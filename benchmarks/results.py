"""A run's outcomes, as JSON and as Markdown tables."""

import json
import math
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

from records import Machine, Outcome, Timing

_COLUMNS = ["what", "compile s", "run s", "peak GB", "peer", "peer s", "ratio"]
_QUICK = "The quick size checks answers. Its times say nothing about speed."


@dataclass
class Results:
    size: str
    began: str
    machine: Machine | None
    cases: list[Outcome]

    def save(self, folder: Path) -> None:
        """Each file is replaced whole, so one that is cut off is never half written."""
        for name, text in ("results.json", self.as_json()), ("results.md", self.as_markdown()):
            partial = folder / f"{name}.partial"
            partial.write_text(text, encoding="utf-8")
            partial.replace(folder / name)

    def as_json(self) -> str:
        return json.dumps(_plain(asdict(self)), indent=2) + "\n"

    def as_markdown(self) -> str:
        return "\n\n".join([self.heading(), *map(section, self.cases), self.tally()]) + "\n"

    def heading(self) -> str:
        parts = [f"# Benchmarks at {self.size} size, {self.began}"]
        if self.size == "quick":
            parts.append(_QUICK)
        if machine := self.machine:
            memory = "the process's" if machine.backend == "cpu" else "the device's"
            lines = [
                f"- Device: {machine.device} ({machine.devices}). Peak memory is {memory}.",
                f"- Host: {machine.processor}, {machine.cores} cores",
                f"- Versions: {', '.join(map(' '.join, machine.versions.items()))}",
                f"- XLA flags: {machine.xla_flags or 'none'}",
                "- A ratio is the peer's time over ours. Where no compile time is given, any "
                "compiling is in the run time.",
            ]
            parts.append("\n".join(lines))
        return "\n\n".join(parts)

    def tally(self) -> str:
        count = Counter(outcome.status for outcome in self.cases)
        shown = ["passed", "failed", "skipped"] + ["unfinished"] * bool(count["unfinished"])
        return ", ".join(f"{count[status]} {status}" for status in shown)


def section(outcome: Outcome) -> str:
    taken = f" in {number(outcome.seconds)} s" if outcome.seconds else ""
    parts = [f"## {outcome.case}: {outcome.status}{taken}", outcome.about]
    if outcome.timings:
        parts.append(_table([row for timing in outcome.timings for row in _rows(timing)]))
    notes = [f"- {figure.label}: {number(figure.value)}" for figure in outcome.figures]
    notes += [f"- skipped {each.label}: {each.reason}" for each in outcome.skipped]
    parts.append("\n".join(notes))
    if outcome.error:
        parts.append(f"```\n{outcome.error.strip()}\n```")
    return "\n\n".join(filter(None, parts))


def number(value: float | str | None) -> str:
    """Three digits, but counts and large numbers whole."""
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def _rows(timing: Timing) -> list[list[str]]:
    ours = [timing.label, *map(number, (timing.compile_seconds, timing.seconds, timing.peak_gb))]
    peers = [[peer.name, number(peer.seconds), number(peer.ratio)] for peer in timing.peers]
    first, *others = peers or [[""] * 3]
    return [ours + first, *([""] * len(ours) + peer for peer in others)]


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(_COLUMNS, *rows, strict=True)]
    lines = [_COLUMNS, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _plain(value: object) -> object:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
