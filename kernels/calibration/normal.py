"""Tail probabilities as scores: the score z stands for P(|N(0, 1)| > z)."""

import math

from rpe_fast.kernels.compiler.jit import inline, stage


@inline
def tail_of(score: float) -> float:
    return math.erfc(score / math.sqrt(2))


@stage
def score_of(log_tail: float) -> float:
    """The inverse of `tail_of`, from a logarithm so that it stays finite where a tail is 0."""
    square = max(-2 * log_tail, 0.0)
    score = math.sqrt(max(square - math.log1p(math.pi / 2 * square), 0.0))
    if score < 35:
        for _ in range(3):  # Newton's steps on the tail's logarithm
            tail = tail_of(score)
            slope = math.sqrt(2 / math.pi) * math.exp(-score * score / 2) / tail
            score += (math.log(tail) - log_tail) / slope
    return max(score, 0.0)


@inline
def score_of_student(statistic: float, freedom: float) -> float:
    """The score with the same tail as Student's t, by Wallace's approximation."""
    return math.sqrt((freedom - 0.5) * math.log1p(min(statistic, 1e100) ** 2 / freedom))
