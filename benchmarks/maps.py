"""The size of `map.html`, the time to write it, and how quickly a browser answers with it."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from harness import Figure, Skipped, absent, case, full_size_case, once, timed

from jaxland import jobs, report

MOST_MB = 30
CORNERS, LEVIES = 12, 4
STREETS = "Oak", "Elm", "Main", "Church", "Mill", "Park", "Ridge", "Water", "School", "Lake"
PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def county(size, shaped=True):
    """Uneven lots on a grid, in no order, which is the hardest to compress."""
    rng, across = np.random.default_rng(0), int(size**0.5) + 1
    lot = rng.permutation(size)
    centres = np.column_stack([lot % across * 5e-4 - 78.5, lot // across * 4e-4 + 38])
    land = rng.lognormal(11.3, 0.6, size).round(-2)
    roll = pd.DataFrame(
        {
            "parcel_id": [f"{each:010}" for each in 7919 * lot],
            "address": [f"{n % 997} {STREETS[n % 10]} {n // 997} St" for n in lot],
            "neighborhood": (lot // 2000).astype(str),
            "land_value": land,
            "total_value": land + rng.lognormal(12.2, 0.7, size).round(-2),
        }
    )
    roll[["longitude", "latitude"]] = centres
    if shaped:
        turn = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
        spokes = np.column_stack([2.5e-4 * np.cos(turn), 2e-4 * np.sin(turn)])
        corners = centres[:, None] + spokes * rng.uniform(0.6, 1, (size, CORNERS, 1))
        roll["shape"] = shapely.to_wkb(shapely.polygons(corners))
    return roll


def with_every_figure(run):
    """Made-up intervals, chances and levies, as many as a full reform has, without a fit."""
    rng, parcels = np.random.default_rng(1), run.tables["parcels"]
    width, count = rng.uniform(1.1, 1.6, len(parcels)), len(parcels)
    parcels = parcels.assign(
        bill_after_lower=(parcels["bill_after"] / width).round(2),
        bill_after_upper=(parcels["bill_after"] * width).round(2),
        probability_pays_more=rng.integers(0, 1001, count) / 1000,
    )
    levies = {"levy": np.tile([f"levy {number}" for number in range(LEVIES)], count)}
    for name in "bill_before", "bill_after":
        levies[name] = np.outer(parcels[name], rng.dirichlet([5] * LEVIES)).round(2).ravel()
    tables = {"parcels": parcels, "levy_bills": pd.DataFrame(levies)}
    fit = run.fit | {"levies_paid": np.full(count, LEVIES)}
    return replace(run, tables=tables, fit=fit, summary=run.summary | {"level": 0.9})


def in_browser(text, address, bill):
    """Each step's seconds, until its result is painted."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "map.html")).write_text(text, "utf-8")
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--host-resolver-rules=MAP * ~NOTFOUND"],
        ).new_page()

        def load():
            page.goto(file.as_uri())
            page.locator("#search:enabled").wait_for()

        def search():
            page.fill("#search", address)
            page.press("#search", "Enter")
            assert f"{bill:,.2f}" in page.inner_text(".total")

        steps = {
            "open": load,
            "recolour every parcel": lambda: page.select_option("#measure", index=1) and None,
            "search, the first time": search,
            "search again": search,
            "click a parcel": lambda: page.mouse.click(840, 360),
        }
        return {
            name: timed(lambda step=step: (step(), page.evaluate(PAINTED)))[1]
            for name, step in steps.items()
        }


@case
def parcels(quick):
    """A reform's map with shapes of 12 corners, addresses, intervals and four levies."""
    roll = county(200 if quick else 200_000)
    run = with_every_figure(jobs.shift(roll, rate=0.013, ratio=4))

    def is_whole(text):
        return len(text.encode()) < MOST_MB * 1e6 and '"notices": []' in text

    text, timing = once(f"{len(roll):,} parcels", report.render_map, run, check=is_whole)
    yield timing
    yield Figure("megabytes", len(text.encode()) / 1e6)
    if quick:  # The tests drive the browser.
        return
    if missing := absent("playwright"):
        yield missing
    elif not shutil.which("chromium"):
        yield Skipped("chromium", "not installed")
    else:
        sought = roll["address"].iloc[-1], run.tables["parcels"]["bill_after"].iloc[-1]
        for step, seconds in in_browser(text, *sought).items():
            yield Figure(f"seconds to {step}", seconds)


@full_size_case
def areas(quick):
    """A roll that is past the limit, and so is drawn as squares."""
    run = jobs.shift(county(2_000_000, shaped=False), rate=0.013, ratio=4)
    text, timing = once(
        "2,000,000 parcels", report.render_map, run, check=lambda text: "shows areas" in text
    )
    yield timing
    yield Figure("megabytes", len(text.encode()) / 1e6)
