import shutil

import numpy as np
import pandas as pd
import pytest
import shapely

SIDE, STEP = 9, 0.0005
BROWSERS = "chromium", "chromium-browser", "google-chrome", "chrome"


@pytest.fixture(scope="session")
def town():
    """A grid of square lots, as WKT, from the south-west. Lot 40 is in the middle."""
    rng, number = np.random.default_rng(0), np.arange(SIDE**2)
    west, south = -72.67 + STEP * (number % SIDE), 42.27 + STEP * (number // SIDE)
    land = rng.integers(20_000, 200_000, len(number))
    return pd.DataFrame(
        {
            "parcel_id": [f"07-{each:03}" for each in number],
            "Site Address": [f"{each + 1} Élm St" for each in number],
            "owner": [f"Owner {each}" for each in number],
            "owner_address": "1 Private Way",
            "zip": "01027",
            "exempt": (number == 3).astype(int),
            "land_value": land,
            "total_value": land + rng.integers(0, 500_000, len(number)),
            "the_geom": shapely.to_wkt(shapely.box(west, south, west + STEP, south + STEP)),
        }
    )


@pytest.fixture(scope="module")
def browser():
    driver = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (path := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("there is no Chromium on the PATH")
    with driver.sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=path, args=[offline])


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a map's file or text. Any error in its scripts fails the test."""
    contexts, errors = [], []

    def open_page(source, **device):
        if isinstance(source, str):
            (path := tmp_path / f"{len(contexts)}.html").write_text(source, "utf-8")
            source = path
        contexts.append(browser.new_context(reduced_motion="reduce", **device))
        page = contexts[-1].new_page()
        page.on("pageerror", errors.append)
        page.goto(source.as_uri())
        page.locator("#search:enabled").wait_for(state="attached")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not errors
