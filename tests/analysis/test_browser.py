"""The report in headless Chromium, offline."""

import contextlib

import polars as pl
import pytest

from benchmarks.browser import CHROMIUM, chromium
from rpe_fast.cli import run
from rpe_fast.support.terminal import plain
from tests.analysis.made import ODD_NAMES, hour, made, saved

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="the browser tests need chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@contextlib.contextmanager
def opened(browser, frame, folder):
    report = folder / "report.html"
    assert run(["report", saved(frame, folder / "<b>.parquet"), "-o", str(report)]) == 0
    # The reader's time zone must not move the data's times.
    page = browser.new_page(
        offline=True, timezone_id="Asia/Tokyo", viewport={"width": 1400, "height": 1000}
    )
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert errors == []
    assert requests == [report.as_uri()]


def names(page):
    return page.locator("tbody tr:visible .name").all_text_contents()


def drag(page, selector, start, end):
    box = page.locator(f"{selector} .nsewdrag").first.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=3)
    page.mouse.up()


def test_sort_search_open_and_zoom(browser, tmp_path):
    frame = made({"web-10": {50: 30}, "db": {200: -100, 201: -7}, "web-9": {350: 9}})
    with opened(browser, frame, tmp_path) as page:
        assert names(page) == ["db", "web-10", "web-9"]
        page.click("th[data-key=name]")
        assert names(page) == ["db", "web-9", "web-10"]
        page.click("th[data-key=name]")
        assert names(page) == ["web-10", "web-9", "db"]

        page.click("td:text-is('web-9')")
        assert page.text_content("#title") == "web-9"
        flagged = page.evaluate("byId('chart').data.find((trace) => trace.meta === 'flagged')")
        assert flagged["x"] == ["2026-04-11 14:00:00.000"]
        assert flagged["y"] == [pytest.approx(frame["value"][800 + 350])]
        assert page.locator("#chart .point").count() == 1

        span = "byId('chart').layout.xaxis.range"
        before = page.evaluate(span)
        drag(page, "#chart", 0.4, 0.8)
        page.wait_for_function(f"(start) => {span}[0] > start", arg=before[0])
        page.click("#whole")
        assert page.evaluate(span)[0] < "2026-03-28 01"

        page.keyboard.press("Tab")
        page.fill("#search", "WEB")
        assert names(page) == ["web-10", "web-9"]
        drag(page, "#overview", 0.02, 0.6)
        page.wait_for_selector("#range")
        assert names(page) == ["web-10"]
        assert page.text_content("#title") == "web-10"


def traces(page, meta):
    return page.evaluate(f"byId('chart').data.filter((trace) => trace.meta === '{meta}')")


def test_names_are_text_and_the_command_follows_the_filters(browser, tmp_path):
    spikes = {name: {5 + 60 * n: 900 - n} for n, name in enumerate(ODD_NAMES)}
    spikes |= {f"loud-{n}": {20 + 3 * n: 50} for n in range(120)}
    with opened(browser, made(spikes), tmp_path) as page:
        for number in range(len(ODD_NAMES)):
            page.locator("tbody tr").nth(number).click()
            assert names(page)[number] == page.text_content("#title")
        assert set(names(page)[: len(ODD_NAMES)]) == set(map(plain, ODD_NAMES))
        assert page.title().endswith("<b>.parquet")
        assert page.locator("img, b").count() == 0

        drag(page, "#overview", 0.5, 0.9)
        page.wait_for_selector("#range")
        assert "rpe-fast incidents" in page.text_content("#command")
        assert "--since '2026-04-05" in page.text_content("#command")
        page.fill("#search", "it's")
        assert "--series '*it'\\''s*'" in page.text_content("#command")


def test_an_incident_s_series_share_one_axis_with_exact_bands_and_last_week(browser, tmp_path):
    spikes = {name: {300: -9 - n} for n, name in enumerate(ODD_NAMES)}
    frame = made(spikes | {"calm": {}, "dead": {}})
    frame = frame.filter((pl.col("series") != "dead") | (pl.col("timestamp") <= hour(350)))
    frame = frame.with_columns(lower=pl.col("expected") - 0.25, upper=pl.col("expected") + 0.75)
    with opened(browser, frame, tmp_path) as page:
        page.click("td:has-text('5 of 7 series, such as')")
        values = traces(page, "value")
        assert [trace["yaxis"] for trace in values] == ["y", "y2", "y3", "y4"]
        assert not any("xaxis" in trace for trace in values)
        worst = [plain(name) for name in reversed(ODD_NAMES)]
        assert page.locator("#chart .annotation-text").all_text_contents() == worst[:4]
        assert page.locator("#members button").all_text_contents() == ["Together", *worst]
        assert page.locator("img, b").count() == 0

        page.locator("#members button").last.click()
        own = frame.filter(series=ODD_NAMES[0])
        for name in ("lower", "upper", "score"):
            assert traces(page, name)[0]["y"] == pytest.approx(own[name].to_list())
        assert traces(page, "week") == []
        page.click("#week")
        (week,) = traces(page, "week")
        assert week["y"][week["x"].index(f"{hour(300)}.000")] == pytest.approx(own["value"][132])

        page.fill("#search", "dead")
        assert "no value from 2026-04-11 14:00 to 2026-04-13 15:00" in page.text_content("#why")
        assert page.evaluate("byId('chart').layout.xaxis.range")[1] > "2026-04-13 15"
