import itertools

import pytest

from rpe_fast.pipeline.strategy import Situation, Stop, Strategy, next_strategy

STREAM, WHOLE, BY_SERIES, BY_TIME = Strategy


def tried_in_turn(situation, reason):
    """The strategies up to a split, if each one stops for the same reason."""
    tried = [next_strategy(situation)]
    while tried[-1] in (STREAM, WHOLE) and len(tried) < 5:
        tried.append(next_strategy(situation, tried[-1], reason))
    return tried


@pytest.mark.parametrize(
    ("situation", "reason", "want"),
    [
        (Situation(rows_fit=True), Stop.OUT_OF_ORDER, [STREAM, WHOLE, BY_SERIES]),
        (Situation(rows_fit=False), Stop.OUT_OF_ORDER, [STREAM, BY_SERIES]),
        (Situation(rows_fit=True, is_part=True), Stop.TOO_MANY_SERIES, [WHOLE, BY_SERIES]),
        (Situation(rows_fit=False, skewed=True), Stop.OUT_OF_ORDER, [STREAM, BY_TIME]),
        (Situation(rows_fit=False, skewed=True), Stop.TOO_MANY_SERIES, [STREAM, BY_SERIES]),
        (Situation(rows_fit=True, state_fits=False), Stop.OUT_OF_ORDER, [BY_SERIES]),
    ],
)
def test_the_cheapest_strategy_that_may_work_comes_first(situation, reason, want):
    assert tried_in_turn(situation, reason) == want


def test_no_strategy_is_tried_twice():
    for *facts, reason in itertools.product(*[(False, True)] * 4, Stop):
        tried = tried_in_turn(Situation(*facts), reason)
        assert len(set(tried)) == len(tried)
    skewed = Situation(rows_fit=False, skewed=True)
    assert next_strategy(skewed, BY_TIME, Stop.TOO_MANY_SERIES) is BY_SERIES
