"""Two seasonal baselines. Each gives the rows of a frame a causal score, NaN for none."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_WEEKS = 4
_MAD_TO_SIGMA = 1.4826
_REFIT_DAYS = 7


def _robust_score(frame: pl.DataFrame, expected: pl.Series, relative: bool) -> Floats:
    """The error over the robust deviation of the errors in the four weeks before."""
    error = (pl.col("value") - pl.col("expected")).abs()
    error = error / pl.col("expected").abs() if relative else error
    spread = pl.col("error").rolling_median_by("timestamp", f"{_WEEKS}w", closed="left")
    errors = frame.with_columns(expected=expected).with_columns(error=error.fill_nan(None))
    known = errors.with_row_index().filter(pl.col("error").is_finite())
    scores = np.full(frame.height, np.nan)
    ratio = pl.col("error") / (_MAD_TO_SIGMA * spread.over("series"))
    scores[known["index"]] = known.select(ratio).to_series()
    return scores


def seasonal_median(frame: pl.DataFrame, relative: bool) -> Floats:
    """Against the median of the same time in the last four weeks."""
    rows = frame.select("series", "timestamp")
    values = frame.unique(["series", "timestamp"]).select("series", "timestamp", "value")
    earlier = [
        rows.with_columns(pl.col("timestamp") - pl.duration(weeks=weeks))
        .join(values, ["series", "timestamp"], how="left", maintain_order="left")["value"]
        .alias(str(weeks))
        for weeks in range(1, _WEEKS + 1)
    ]
    expected = pl.DataFrame(earlier).select(pl.concat_list(pl.all()).list.median()).to_series()
    return _robust_score(frame, expected, relative)


def mstl(frame: pl.DataFrame, relative: bool) -> Floats:
    """Against the forecast of `augurs`' MSTL, fitted each week to the four weeks before."""
    import augurs

    forecasts = []
    for own in frame.partition_by("series", maintain_order=True):
        day = round(86_400 / own["timestamp"].diff().dt.total_seconds().median())
        values = own["value"].to_numpy()
        expected = np.full(len(values), np.nan)
        for start in range(3 * 7 * day, len(values), _REFIT_DAYS * day):
            model = augurs.MSTL.ets([day, 7 * day])
            model.fit(np.array(values[max(start - _WEEKS * 7 * day, 0) : start]))
            ahead = expected[start : start + _REFIT_DAYS * day]
            ahead[:] = model.predict(len(ahead), None).point()
        forecasts.append(expected)
    return _robust_score(frame, pl.Series(np.concatenate(forecasts), nan_to_null=True), relative)
