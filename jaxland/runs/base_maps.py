"""The background that a run's map may fetch: checked by the job, and again when it is drawn."""

import re
from typing import Any, NamedTuple

from jaxland.errors import InputError

_OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_URL = re.compile(r"(https?://([A-Za-z0-9.-]+)(?::\d{1,5})?)/(?:\{[xyz]\}|[\w.~%/?&=@,:+-])+")


class BaseMap(NamedTuple):
    url: str
    origin: str
    """The one place from which the page may load images."""
    credit: str


def base_map_named(given: Any) -> BaseMap:
    url = _OPENSTREETMAP if given == "openstreetmap" else given
    found = _URL.fullmatch(url) if isinstance(url, str) else None
    if not found or not all(f"{{{axis}}}" in url for axis in "zxy"):
        raise InputError(
            "--base-map takes openstreetmap, or the URL of tiles such as "
            f"https://example.org/tiles/{{z}}/{{x}}/{{y}}.png, not {given!r:.200}."
        )
    credit = "© OpenStreetMap contributors" if url == _OPENSTREETMAP else f"Tiles: {found[2]}"
    return BaseMap(url, found[1], credit)
