import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rpe_fast
from rpe_fast.demo.synthetic import paper_signal
from rpe_fast.support.threads import run_tasks, usable_cpus


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "300000 100000"}, 3),
        ({"cpu.max": "50000 100000"}, 1),
        ({"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "450000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_no_more_threads_than_the_container_may_use(tmp_path, monkeypatch, files, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name, text in {**files, "membership": "0::/pod/job\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path, tmp_path / "membership") == cpus


def test_calls_from_several_threads_give_the_results_of_one():
    values = paper_signal(np.random.default_rng(0), 40, 700)

    def call(number):
        return rpe_fast.residuals(values, ("paper", "fleet")[number % 2], 2, window=20 + number % 3)

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(call, range(12)))
    np.testing.assert_array_equal(together, [call(number) for number in range(12)])


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda number: 1 / number, [2, 1, 0, 3], 2)
