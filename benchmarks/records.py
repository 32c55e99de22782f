"""What a benchmark reports. Nothing here loads JAX, so the runner leaves the device free."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self


@dataclass(frozen=True)
class Peer:
    """Another program's seconds for the same work, and how many times ours that is."""

    name: str
    seconds: float
    ratio: float


@dataclass(frozen=True)
class Timing:
    """Our side of some work. With no `compile_seconds`, any compiling is inside `seconds`."""

    label: str
    seconds: float
    compile_seconds: float | None = None
    peak_gb: float | None = None
    peers: tuple[Peer, ...] = ()

    def against(self, name: str, seconds: float) -> Self:
        """This timing, with one more peer."""
        peer = Peer(name, float(seconds), float(seconds / self.seconds))
        return replace(self, peers=(*self.peers, peer))

    def per(self, count: float) -> Self:
        """The time for one of `count` things that were done together. Peers are added after."""
        return replace(self, seconds=float(self.seconds / count))


@dataclass(frozen=True)
class Figure:
    """Anything else worth knowing, such as an error or a count."""

    label: str
    value: float | str

    def __post_init__(self) -> None:
        if not isinstance(self.value, int | str):  # An array cannot go into JSON.
            object.__setattr__(self, "value", float(self.value))


@dataclass(frozen=True)
class Skipped:
    """A peer or a file that is absent."""

    label: str
    reason: str


Record = Timing | Figure | Skipped


@dataclass
class Outcome:
    """One case's records. It stays unfinished if the run is cut off."""

    case: str
    about: str
    status: Literal["unfinished", "passed", "skipped", "failed"] = "unfinished"
    seconds: float = 0.0
    error: str | None = None
    timings: list[Timing] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)

    def add(self, record: Record) -> None:
        lists = {Timing: self.timings, Figure: self.figures, Skipped: self.skipped}
        lists[type(record)].append(record)

    def end(self, seconds: float, error: str | None = None) -> None:
        self.seconds, self.error = seconds, error
        measured = self.timings or self.figures
        self.status = "failed" if error else "passed" if measured else "skipped"


@dataclass(frozen=True)
class Machine:
    """Where the figures were measured."""

    device: str
    devices: int
    backend: str
    processor: str
    cores: int
    versions: dict[str, str]
    xla_flags: str
