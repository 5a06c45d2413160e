"""One figure for how much an event matters: how unusual, times how large, times how long."""

import polars as pl

# Higher scores say only that the series had almost no noise.
_HIGHEST_SCORE = 1000.0
# A stuck value may lie near the expected one, and still tells nothing.
LEAST_STUCK_SIZE = 0.05
# A silence has no score or size. It ranks like rows that are just flagged and a quarter off.
SILENT_SCORE = 5.0
SILENT_SIZE = 0.25


def row_size() -> pl.Expr:
    """A row's residual as a share, from 0 to 1, of its value, its expected value or the level."""
    scale = pl.max_horizontal((pl.col("value", "expected") - pl.col("base")).abs(), "level")
    return (pl.col("residual").abs() / scale).fill_nan(0.0).fill_null(0.0).clip(0, 1)


def severity(score: pl.Expr, size: pl.Expr, rows: pl.Expr) -> pl.Expr:
    """From an event's highest score, its largest size, and its length in rows of that size."""
    unusual = (1 + score.clip(0, _HIGHEST_SCORE)).log(2)
    return (unusual * size.sqrt() * (1 + rows.clip(1).log())).round_sig_figs(6)
