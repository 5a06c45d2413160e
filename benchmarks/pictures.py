"""Draws the pictures of the README and the manual. It needs Chromium.

python -m benchmarks.pictures
"""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from PIL import Image
from playwright.sync_api import Browser, Page

import rpe_fast
from benchmarks.browser import chromium
from rpe_fast.cli import run
from rpe_fast.demo.fleet import DAY
from rpe_fast.demo.planting import planted_fleet
from rpe_fast.demo.synthetic import paper_signal
from rpe_fast.support.terminal import counted

_FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
# The rows are those of the paper's first figure. The noise is 0.1.
_STRONG, _WEAK = 151, 156
_SIZES = {_STRONG: 8.0, _WEAK: 1.5}
_SHOWN = range(130, 181)
_MAX_OUTLIERS = {"RPE": 5, "Plain projection": 0}
# A signal that the basis fits well, which shows the difference most clearly.
_DRAWN_SEED, _SEEDS = 7, 200


def two_anomalies(seed: int, max_outliers: int) -> pl.DataFrame:
    """One draw of the paper's signal with both anomalies, scored by the printed algorithm."""
    values = paper_signal(np.random.default_rng(seed), 1, 200)[0]
    values[list(_SIZES)] += list(_SIZES.values())
    frame = pl.DataFrame({"value": values})
    return rpe_fast.score(frame, preset="paper", max_outliers=max_outliers)


def draw_weak_after_strong(browser: Browser) -> None:
    """Two charts of `rpe_fast.plot`, side by side on the same scales."""
    scored = {name: two_anomalies(_DRAWN_SEED, most) for name, most in _MAX_OUTLIERS.items()}
    top = 1.25 * max(frame["score"][_STRONG] for frame in scored.values())
    charts: list[str] = []
    for name, frame in scored.items():
        figure = rpe_fast.plot(frame, since=_SHOWN[0], until=_SHOWN[-1])
        false = set(frame["is_anomaly"].arg_true()).intersection(_SHOWN) - set(_SIZES)
        title = f"<b>{name}</b>: {counted(len(false), 'false flag')}"
        figure.update_layout(
            title={"text": title, "y": 0.96, "font": {"size": 17}},
            font={"size": 13},
            width=500,
            height=420,
            margin={"t": 68, "b": 48},
            yaxis={"domain": [0.45, 1], "range": [-7, 6]},
            yaxis2={"domain": [0, 0.38], "range": [0, top]},
        )
        for row, word, side in ((_STRONG, "strong", -1), (_WEAK, "weak", 1)):
            figure.add_annotation(
                x=row, y=frame["score"][row], yref="y2", text=word, ax=40 * side, ay=-18, standoff=3
            )
        charts.append(
            figure.to_html(
                full_html=False, include_plotlyjs=not charts, config={"staticPlot": True}
            )
        )
    page = browser.new_page(
        offline=True, viewport={"width": 1000, "height": 420}, device_scale_factor=1.8
    )
    page.set_content(f'<body style="margin: 0; display: flex">{"".join(charts)}</body>')
    page.locator(".annotation").nth(3).wait_for()
    _save(page, "weak-after-strong.png")


def draw_report(browser: Browser) -> None:
    """The demo's report."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if run(["demo"]):
            raise SystemExit("the demo failed")
        page = browser.new_page(offline=True, viewport={"width": 1400, "height": 1010})
        page.goto(Path("rpe-fast-demo/report.html").resolve().as_uri())
        page.locator("#chart .point").first.wait_for()
        _save(page, "report.png")


def draw_incident(browser: Browser) -> None:
    """One series of the demo's fleet around its outage, as `rpe_fast.plot` draws it."""
    fleet, _ = planted_fleet(192, 28 * DAY)
    rows = fleet.filter(series="eu-2/web-1/requests").select("series", "timestamp", "value")
    scored = rpe_fast.score(rows, bands=True)
    figure = rpe_fast.plot(scored, since="2026-03-21", until="2026-03-26")
    figure.update_layout(
        title={"y": 0.96}, font={"size": 13}, width=1000, height=400, margin={"t": 64, "b": 44}
    )
    figure.update_xaxes(title=None, tickformat="%a %d %b")
    page = browser.new_page(
        offline=True, viewport={"width": 1000, "height": 400}, device_scale_factor=1.8
    )
    chart = figure.to_html(full_html=False, config={"staticPlot": True})
    page.set_content(f'<body style="margin: 0">{chart}</body>')
    page.locator(".point").first.wait_for()
    _save(page, "incident.png")


def _save(page: Page, name: str) -> None:
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(_FOLDER / name, optimize=True)


def main() -> None:
    with chromium() as browser:
        draw_weak_after_strong(browser)
        draw_report(browser)
        draw_incident(browser)
    print(f"\nOf {_SEEDS} draws, those in which the two anomalies have the two highest scores:")
    for name, most in _MAX_OUTLIERS.items():
        scores = (two_anomalies(seed, most)["score"].fill_null(0) for seed in range(_SEEDS))
        print(f"  {name}: {sum(set(one.arg_sort()[-2:]) == set(_SIZES) for one in scores)}")


if __name__ == "__main__":
    main()
