"""`inspect`, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings

import rpe_fast
from rpe_fast import InputError, Options
from rpe_fast.cli import run
from rpe_fast.demo.synthetic import paper_signal
from tests.core import reference
from tests.series import any_series, generators, model_options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_presets = pytest.mark.parametrize("preset", ["fleet", "paper"])


def sine(length=600, noise=0.02):
    wave = np.sin(2 * np.pi * np.arange(length) / 24)
    return wave + np.random.default_rng(0).normal(0, noise, length)


def fleet(**series):
    return pl.concat(
        pl.DataFrame({"series": name, "timestamp": np.arange(len(values)), "value": values * 1.0})
        for name, values in series.items()
    )


def one(values, **options):
    return rpe_fast.inspect(fleet(only=values), **options).row(0, named=True)


def many(rows, **options):
    return rpe_fast.inspect(fleet(**{f"s{i}": row for i, row in enumerate(rows)}), **options)


def test_the_figures_are_those_of_the_paper_s_fit_of_the_latest_values():
    values = paper_signal(np.random.default_rng(0), 1, 1000)[0]
    basis, _ = reference.fit(values[-300:], Options.from_preset("paper"))
    trajectory = reference.trajectory(reference.trimmed(values[-300:], 1), 30)
    eigenvalues = np.linalg.svd(trajectory, compute_uv=False) ** 2
    rank, leverage = basis.shape[1], np.square(basis).sum(axis=1).max()

    found = one(values, preset="paper")
    assert (found["verdict"], found["points"], found["missing"]) == ("structured", 300, 0)
    assert found["rank"] == rank
    assert found["spectrum"] == pytest.approx(eigenvalues / eigenvalues[0])
    assert found["mu_squared"] == pytest.approx(leverage / rank)
    assert found["guaranteed_outliers"] == int(1 / (2 * leverage))
    assert 0 < found["gamma_estimate"] <= found["gamma_bound"]
    assert 0 < found["kappa_estimate"] <= found["kappa_bound"]


@pytest.mark.parametrize(("window", "suggested"), [(8, 10), (16, 16), (30, 20), (200, 20)])
def test_the_suggested_window_is_the_nearest_that_meets_the_rule(window, suggested):
    found = one(sine(), preset="paper", window=window, max_outliers=1)
    assert (found["rank"], found["suggested_window"]) == (2, suggested)


@both_presets
def test_the_paper_s_signal_has_structure_in_spite_of_outliers(preset):
    rng = np.random.default_rng(0)
    rows = paper_signal(rng, 50, 400) + 20 * (rng.random((50, 400)) < 0.005)
    found = many(rows, preset=preset)
    assert (found["verdict"] == "structured").all() and found["explained"].min() > 0.9
    assert (found["suggested_window"] / found["rank"]).is_between(5, 10).all()


NOISES = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "with a level": lambda rng, shape: rng.normal(1e6, 1, shape),
    "heavy-tailed": lambda rng, shape: rng.standard_cauchy(shape),
    "counts": lambda rng, shape: rng.poisson(0.3, shape),
    "rare events": lambda rng, shape: np.eye(shape[1])[rng.integers(-50, -1, shape[0])],
    "with gaps": lambda rng, shape: np.where(rng.random(shape) < 0.15, np.nan, rng.random(shape)),
}


@both_presets
@pytest.mark.parametrize("length", [100, 500])
@pytest.mark.parametrize("kind", NOISES)
def test_noise_has_no_structure(kind, length, preset):
    found = many(NOISES[kind](np.random.default_rng(0), (50, length)), preset=preset)
    quiet = found.filter(verdict="no structure")
    assert len(quiet) >= 49
    assert (quiet["explained"] == 0).all() and quiet["suggested_window"].is_null().all()


@pytest.mark.parametrize("noise", [0, 0.3, 0.7])
def test_explained_is_the_share_of_the_variance_that_is_not_noise(noise):
    rng = np.random.default_rng(0)
    rows = sine(noise=0) + rng.normal(0, noise, (30, 600))
    want = pytest.approx(0.5 / (0.5 + noise**2), abs=0.03)
    assert many(rows)["explained"].mean() == want
    rows[rng.random(rows.shape) < 0.2] = np.nan
    assert many(rows)["explained"].mean() == want


def test_a_level_that_takes_the_whole_rank_is_pointed_out():
    assert one(sine() + 50, preset="paper")["verdict"] == "rank too low"
    assert one(sine() + 50, preset="paper", center=True)["verdict"] == "structured"
    assert one(sine() + 50)["verdict"] == "structured"


@pytest.mark.parametrize(("factor", "level"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_the_unit_and_the_level_change_nothing(factor, level):
    want, got = one(sine()), one(sine() * factor + level)
    assert got["verdict"] == want["verdict"]
    for name in want.keys() - {"series", "verdict"}:
        assert got[name] == pytest.approx(want[name], rel=1e-3), name


def test_one_huge_value_hides_no_structure():
    values = sine()
    values[[-40, -90]] = 1e300, -1.7e308
    assert one(values)["verdict"] == "structured"


@both_presets
def test_short_constant_and_gappy_series_each_get_their_verdict(preset):
    every_third = np.where(np.arange(600) % 3 == 0, sine(), np.nan)
    frame = fleet(
        single=sine(1),
        short=sine(39),
        seven=np.full(500, 7),
        zero=np.zeros(500),
        empty=np.full(500, np.nan),
        infinite=np.full(500, np.inf),
        thin=every_third,
        ended=np.append(sine(), np.full(5000, np.nan)),
        late=np.append(np.full(5000, np.nan), sine(130)),
    )
    found = rpe_fast.inspect(frame, preset=preset)
    assert found["series"].to_list() == frame["series"].unique(maintain_order=True).to_list()
    assert found["verdict"].to_list() == (
        ["too short"] * 2 + ["constant"] * 2 + ["too many gaps"] * 3 + ["structured"] * 2
    )
    assert found["points"][[0, 1, 4, 8]].to_list() == [1, 39, 0, 130]
    assert found["rank"][[0, 1, 4, 5, 6]].is_null().all()
    assert found["mu_squared"][2] == pytest.approx(1 / len(found["spectrum"][2]))


def test_absent_rows_keep_their_place_and_row_order_does_not_count():
    frame = fleet(only=sine())
    absent = pl.Series(np.random.default_rng(0).random(600) < 0.1) & (frame["timestamp"] > 50)
    want = rpe_fast.inspect(frame.with_columns(value=pl.when(~absent).then("value")))
    thinned = frame.filter(~absent)
    assert want["missing"][0] > 10 and want["explained"][0] > 0.95
    assert rpe_fast.inspect(thinned.sample(fraction=1, shuffle=True, seed=0)).equals(want)
    extra = thinned[-5:-2].with_columns(value=99.0), thinned[:1].with_columns(timestamp=None)
    assert rpe_fast.inspect(pl.concat([thinned, *extra], how="vertical_relaxed")).equals(want)
    assert rpe_fast.inspect(thinned, step="rows")["missing"][0] == 0


def test_a_counter_is_inspected_by_its_rate():
    totals = np.cumsum(sine() + 2)
    assert one(totals, counter=True)["spectrum"] == pytest.approx(one(sine())["spectrum"], abs=1e-9)
    assert one(np.arange(600) % 450, counter=True)["verdict"] == "constant"


@settings(max_examples=150)
@given(generators, model_options())
def test_any_series_and_options_give_finite_figures(rng, options):
    values = any_series(rng, rng.integers(1, 400))
    values[rng.random(len(values)) < rng.choice([0, 0.1, 0.5])] = np.nan
    found = one(values, preset=rng.choice(["fleet", "paper"]).item(), **options)
    figures = [figure for figure in found.values() if isinstance(figure, float)]
    assert np.isfinite(figures + (found["spectrum"] or [])).all()
    assert (found["suggested_window"] is not None) == (found["verdict"] == "structured")


def test_each_kind_of_frame_comes_back_as_its_kind(tmp_path):
    frame = fleet(a=sine(), b=sine(10))
    want = rpe_fast.inspect(frame)
    frame.write_csv(tmp_path / "metrics.csv")
    assert rpe_fast.inspect(tmp_path / "metrics.csv").equals(want)
    assert rpe_fast.inspect(frame.lazy()).equals(want)
    assert rpe_fast.inspect(rpe_fast.score(frame)).equals(want)
    table, pandas = rpe_fast.inspect(frame.to_arrow()), rpe_fast.inspect(frame.to_pandas())
    assert isinstance(table, pa.Table) and table["rank"].to_pylist() == want["rank"].to_list()
    assert isinstance(pandas, pd.DataFrame) and list(pandas["verdict"]) == list(want["verdict"])
    assert rpe_fast.inspect(frame.clear()).schema == want.schema


def test_several_ids_and_value_columns():
    frame = fleet(a=sine(), b=sine()).with_columns(
        pl.col("series").cast(pl.Enum(["a", "b"])), rank=pl.lit(None, pl.Int8), idle=0
    )
    found = rpe_fast.inspect(frame, id=["series", "rank"], value=["value", "idle"])
    assert found.select("series", "id_rank", "metric", "verdict").rows() == [
        (name, None, *rest)
        for name in "ab"
        for rest in (("value", "structured"), ("idle", "constant"))
    ]
    assert found.dtypes[:2] == [frame["series"].dtype, pl.Int8]
    assert rpe_fast.inspect(pl.DataFrame({"y": sine()})).columns[0] == "verdict"


def test_faults_are_named():
    frame = fleet(a=sine(), b=sine())
    with pytest.raises(InputError, match="--id series"):
        rpe_fast.inspect(frame, id="")
    with pytest.raises(InputError, match="did you mean 'window'"):
        rpe_fast.inspect(frame, windw=20)
    with pytest.raises(InputError, match="not ndarray"):
        rpe_fast.inspect(sine())


def test_the_command_prints_a_table_or_json(tmp_path, capsys):
    path, hostile = str(tmp_path / "metrics.parquet"), "{0}\x1b[2J\n"
    noise = np.random.default_rng(0).normal(size=600)
    frame = fleet(wave=sine(), new=sine(5), **{hostile: noise})
    frame.write_parquet(path)

    assert run(["inspect", path, "--preset", "paper"]) == 0
    text = capsys.readouterr().out
    assert text.splitlines()[1].split()[:4] == ["structured", "100%", "2", "20"]
    assert "1 of 3 series, no structure:" in text and "a verdict needs 60 values" in text
    assert "\x1b" not in text and r"{0}\x1b[2J\n" in text

    assert run(["inspect", path, "--json", "--window", "20"]) == 0
    assert json.loads(capsys.readouterr().out) == rpe_fast.inspect(frame, window=20).to_dicts()

    frame.clear().write_parquet(path)
    assert run(["inspect", path]) == 0 and "no rows" in capsys.readouterr().out
    assert run(["inspect", path, "--value", "cpu"]) == 2 and "'cpu'" in capsys.readouterr().err
