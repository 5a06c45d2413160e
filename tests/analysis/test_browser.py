"""The report in headless Chromium, offline."""

import contextlib

import pytest

from benchmarks.browser import CHROMIUM, chromium
from rpe_fast.cli import run
from rpe_fast.support.terminal import plain
from tests.analysis.made import ODD_NAMES, made, saved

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


def test_names_are_text_and_a_mild_shared_incident_is_listed(browser, tmp_path):
    spikes = {name: {5 + n: 900 - n} for n, name in enumerate(ODD_NAMES)}
    spikes |= {f"loud-{n}": {20 + n: 50} for n in range(220)}
    spikes |= {f"mild-{n}": {300: -6} for n in range(40)}
    with opened(browser, made(spikes), tmp_path) as page:
        for number, name in enumerate(ODD_NAMES):
            page.locator("tbody tr").nth(number).click()
            assert names(page)[number] == page.text_content("#title") == plain(name)
        assert page.title().endswith("<b>.parquet")
        assert page.locator("img, b").count() == 0

        page.click("#bursts button:has-text('40 series')")
        assert {name[:4] for name in names(page)} == {"mild"}
        assert "--since '2026-04-09 12:00'" in page.text_content("#command")
        page.fill("#search", "it's")
        assert "--series '*it'\\''s*'" in page.text_content("#command")
