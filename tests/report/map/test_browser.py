"""The map as a resident uses it, in headless Chromium."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from jaxland import jobs, report
from jaxland.cli import main

STORED = Path(__file__).parents[2] / "jobs" / "stored-runs"
PHONE = {"viewport": {"width": 360, "height": 680}, "is_mobile": True, "has_touch": True}
FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def drawn(roll, **options):
    return report.render_map(jobs.shift(roll, rate=0.0137, ratio=4, **options))


def search(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")
    return page.inner_text("#card")


def middle(page, east=0, north=0):
    box = page.locator("#map").bounding_box()
    return box["x"] + box["width"] / 2 + east, box["y"] + box["height"] / 2 - north


def bills(page):
    rows = [line.split("\t") for line in page.locator(".bills tbody tr").all_inner_texts()]
    plain = str.maketrans({",": "", "\N{MINUS SIGN}": "-"})
    return {name: [float(cell.translate(plain)) for cell in cells] for name, *cells in rows}


def colour_in_the_middle(page):
    page.evaluate(FRAMES)
    return page.evaluate("""() => {
        const canvas = document.querySelector("canvas"), [x, y] = [canvas.width, canvas.height];
        const [r, g, b] = canvas.getContext("2d").getImageData(x / 2, y / 2, 1, 1).data;
        return `rgb(${r}, ${g}, ${b})`;
    }""")


def swatches(page):
    return page.eval_on_selector_all("#swatches span", "all => all.map(s => s.style.background)")


@pytest.fixture
def server():
    """A host of tiles on this machine, and the paths that it has been asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as host:
        threading.Thread(target=host.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{host.server_port}", asked
        host.shutdown()


@pytest.mark.parametrize(
    "device", [{}, pytest.param(PHONE, marks=pytest.mark.slow)], ids=["desktop", "phone"]
)
def test_a_search_or_a_click_shows_the_bill_in_parcels_csv(town, visit, tmp_path, device):
    town.to_csv(roll := tmp_path / "roll.csv", index=False)
    assert main(["shift", str(roll), "--rate=0.0137", "--ratio=4", f"--out={tmp_path}/out"]) == 0
    table = pd.read_csv(tmp_path / "out/parcels.csv")[["bill_before", "bill_after", "change"]]
    page = visit(tmp_path / "out/map.html", **device)
    press = page.touchscreen.tap if device else page.mouse.click

    press(*middle(page))
    assert page.inner_text("#card h2") == "41 Élm St"
    assert bills(page) == {"Yearly bill": list(table.loc[40])}
    for text, row in ("07-012", 12), ("07013", 13), ("7 elm street", 6), ("71 ELM", 70):
        assert f"Parcel 07-{row:03}" in search(page, text)
        assert bills(page) == {"Yearly bill": list(table.loc[row])}
        assert ("more a year" in page.inner_text(".answer")) == (table["change"][row] > 0)
    page.click(".close")
    press(*middle(page))  # The search has brought its parcel to the middle.
    assert page.inner_text("#card h2") == "71 Élm St"
    assert "No bill" in (card := search(page, "07-003")) and "exempt from the tax" in card
    page.fill("#search", "owner 5")
    assert "Nothing matches" in page.inner_text("#matches")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.slow
def test_dragging_zooming_and_switching_the_measure(town, visit):
    roll = town.assign(land_value=town["land_value"].mask(town.index == 40, 900_000))
    page = visit(drawn(roll.assign(total_value=roll["total_value"].clip(roll["land_value"]))))
    assert colour_in_the_middle(page) == swatches(page)[-1]  # A vacant lot's bill rises most.
    warm = swatches(page)
    page.select_option("#measure", "Land value")
    assert colour_in_the_middle(page) == swatches(page)[-1] not in warm

    # The nine lots and a margin of one span the height, which makes a lot some 70 pixels tall.
    page.mouse.click(*middle(page, north=70))
    assert page.inner_text("#card h2") == "50 Élm St"
    page.mouse.down()
    page.mouse.move(*middle(page), steps=4)
    page.wait_for_timeout(150)  # Or the map would glide on.
    page.mouse.move(*middle(page, east=1))
    page.mouse.up()
    page.mouse.click(*middle(page, north=-70))
    assert page.inner_text("#card h2") == "41 Élm St"
    page.click(".leaflet-control-zoom-in")
    page.wait_for_timeout(500)
    page.mouse.click(*middle(page, north=280))
    assert page.inner_text("#card h2") == "68 Élm St"


def test_a_bill_held_for_want_of_a_land_value_is_not_called_unchanged(town, visit):
    page = visit(drawn(town.assign(land_value=town["land_value"].mask(town.index == 40))))
    assert colour_in_the_middle(page) not in swatches(page)
    card = search(page, "07-040")
    assert "not estimated" in card and "no land value" in card
    assert f"{0.0137 * town['total_value'][40]:,.2f}" in card


def test_bills_by_levy_with_their_interval_and_chance(town, visit):
    """The roll comes as two files, so its row numbers repeat."""
    levies = pd.DataFrame({"levy": ["City", "City", "<i>Schools"], "tax_district": list("abb")})
    roll = town.assign(tax_district=np.where(town.index % 3, "b", "a"))
    run = jobs.shift([roll[:30], roll[30:]], levies=levies.assign(rate=0.007), ratio=4)
    parcels = run.tables["parcels"].assign(
        bill_after_lower=100.5, bill_after_upper=9000.25, probability_pays_more=0.62
    )
    tables, summary = run.tables | {"parcels": parcels}, run.summary | {"level": 0.9}
    page = visit(report.render_map(replace(run, tables=tables, summary=summary)))
    card = search(page, "07-040")
    assert "90% interval: 100.50 to 9,000.25" in card and "Chance of paying more: 62%" in card
    own = run.tables["levy_bills"].query("parcel_id == '07-040'").set_index("levy")
    own = own.assign(change=(own["bill_after"] - own["bill_before"]).round(2))
    columns = ["bill_before", "bill_after", "change"]
    assert bills(page) == {
        **{levy: list(own.loc[levy, columns]) for levy in ("City", "<i>Schools")},
        "Total": list(parcels.loc[40, columns]),
    }


@pytest.mark.slow
def test_holes_flats_and_parcels_in_pieces(town, visit):
    roll, lots = town.copy(), shapely.from_wkt(town["the_geom"])
    roll.loc[0, "the_geom"] = shapely.difference(shapely.union_all(lots[30:51]), lots[40]).wkt
    flat = roll.loc[[40]].assign(parcel_id="flat")
    piece = roll.loc[[80]].assign(the_geom=lots[49].wkt)
    page = visit(drawn(pd.concat([roll.drop(49), flat, piece])))
    page.mouse.click(*middle(page))
    assert page.locator(".others button").all_inner_texts() == ["Parcel 07-040"]
    page.click(".others button")
    assert "Parcel 07-040" in page.inner_text(".labels")
    page.mouse.click(*middle(page, north=70))
    assert "Parcel 07-080" in page.inner_text(".labels") and bills(page)["Yearly bill"][0] > 0


@pytest.mark.slow
def test_the_house_number_that_was_typed_comes_first(town, visit):
    addresses = ["13 Oak Street Apt 1", "11 Oak Street", "1 Oakley Rd", "1 Oak Street"]
    page = visit(drawn(town.head(4).assign(**{"Site Address": addresses})))
    for text in "1 oak", "1 Oak St.", "1 oak stre":
        assert search(page, text) and page.inner_text("#card h2") == "1 Oak Street"


def test_users_text_stays_text(town, visit):
    text = "</script><!--<img src=x onerror=\"document.title='run'\"> {{ 7*7 }} \U0001f3e0"
    roll = town.assign(**{"Site Address": text, "use": text, "owner": text})
    roll.loc[0, "parcel_id"] = "<b>1</b>"
    run = jobs.shift(roll, rate=0.0137, ratio=4, map_columns=["owner", "ZIP"])
    page = visit(report.render_map(replace(run, summary=run.summary | {"headline": text})))
    assert page.inner_text(".headline") == text
    card = search(page, "<b>1</b>")
    assert card.count(text) == 3 and "Parcel <b>1</b>" in card and "Zip: 01027" in card
    assert page.locator("img, b").count() == 0 and page.title() != "run"
    page.reload()  # The address now names the parcel.
    assert "Parcel <b>1</b>" in page.inner_text("#card .labels")


def test_nothing_is_fetched_but_a_base_map_that_was_asked_for(town, visit, server):
    origin, asked = server
    attempt = """origin => Promise.allSettled([
        fetch(`${origin}/fetch`, {mode: "no-cors"}),
        Object.assign(new Image(), {src: `${origin}/image`}).decode(),
    ])"""
    page = visit(drawn(town))
    page.evaluate(attempt, origin)
    assert not asked and not page.evaluate("performance.getEntriesByType('resource')[2]")

    page = visit(drawn(town, base_map=origin + "/tiles/{z}/{x}/{y}.png"))
    page.wait_for_load_state("networkidle")
    assert asked and all(path.startswith("/tiles/") for path in asked)
    page.evaluate(attempt, origin)
    assert "/image" in asked and "/fetch" not in asked
    page.uncheck("#base-map")
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_roll_with_no_coordinates_can_be_searched(town, visit):
    run = jobs.shift(town.drop(columns="the_geom"), rate=0.0137, ratio=4)
    assert any("no coordinates" in note for note in run.summary["notes"])
    page = visit(report.render_map(run))
    search(page, "41 elm")
    assert bills(page)["Yearly bill"][1] == run.tables["parcels"]["bill_after"][40]
    assert page.is_hidden("#map")


def test_past_the_limit_it_shows_areas_and_says_so(town, visit, monkeypatch):
    monkeypatch.setattr("jaxland.report.map.page.MOST_PARCELS", 80)
    roll = town.drop(columns="the_geom").assign(longitude=5.1, latitude=52.1, neighborhood="Hill")
    page = visit(drawn(roll))
    assert "81 parcels, and a map holds up to 80" in page.inner_text(".notice")
    assert "this map shows areas" in page.inner_text(".notice")
    card, median = search(page, "hill"), np.median(town["land_value"].drop(3))
    assert "Parcels\n81" in card and f"Land value (median)\n{median:,.0f}" in card


@pytest.mark.parametrize("name", ["value-parcels", "value-parcels-2"])
def test_a_stored_run_shows_its_values(visit, name):
    run = jobs.load(STORED / name)
    parcel = run.tables["parcels"].dropna(subset="land_value").iloc[5]
    card = search(visit(report.render_map(run)), parcel["parcel_id"])
    value, lower, upper = (f"{parcel[f'land_value{end}']:,.0f}" for end in ("", "_lower", "_upper"))
    assert f"Land value\n{value}\n90% interval: {lower} to {upper}" in card


@pytest.mark.slow
def test_without_a_roll_it_shows_neighborhoods(visit):
    run = jobs.load(STORED / "value-areas")
    page, area = visit(report.render_map(run)), run.tables["areas"].iloc[2]
    search(page, area["neighborhood"])
    page.click(".close")
    page.mouse.click(*middle(page))
    assert page.inner_text("#card h2") == f"Neighborhood {area['neighborhood']}"
    assert float(page.inner_text(".answer strong")) == pytest.approx(area["index"], rel=0.005)
