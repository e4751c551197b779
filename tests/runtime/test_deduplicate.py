"""Rows that come twice, and stamps that no clock could give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Packet
from flowemg.runtime.deduplicate import Deduplicate

RATE = 100


def passed(rows, stamps, size, rate=RATE):
    deduplicate = Deduplicate(rate)
    packets = [
        deduplicate.filtered(
            Packet(rows[at : at + size], stamps=stamps[at : at + size], arrived=50.0)
        )
        for at in range(0, len(rows), size)
    ]
    return np.concatenate([p.data for p in packets]), np.concatenate([p.stamps for p in packets])


@given(st.integers(1, 40), st.integers(100, 800), st.integers(1, 100), st.integers(1, 3))
def test_rows_that_come_again_are_left_out(size, end, count, times):
    rows = np.random.default_rng(0).normal(size=(900, 2))
    rows[::7] = np.nan
    order = np.r_[:end, np.tile(np.arange(end - count, end), times), end:900]
    data, stamps = passed(rows[order], order / RATE, size)
    np.testing.assert_array_equal(data, rows)
    np.testing.assert_array_equal(stamps, np.arange(900) / RATE)


def test_new_rows_are_kept_whatever_their_stamps():
    rows = np.arange(600.0)[:, None]
    assert np.array_equal(passed(rows, np.r_[:300, 200:500] / RATE, 10)[0], rows)


@pytest.mark.parametrize("size", [1, 4, 10])
def test_a_resting_sensor_with_coarse_stamps_loses_nothing(size):
    assert len(passed(np.zeros((600, 1)), np.arange(600) // 4 * 4 / RATE, size)[0]) == 600


def test_like_markers_at_one_time_are_all_kept():
    assert len(passed(np.array(["go"] * 4, object), np.ones(4), 2, rate=None)[0]) == 4


@pytest.mark.parametrize("absurd", [np.nan, np.inf, -np.inf, 1e300])
@pytest.mark.parametrize("place", range(3))
def test_an_absurd_stamp_is_counted_back_from_the_arrival(absurd, place):
    stamps = (true := np.array([49.98, 49.99, 50])).copy()
    stamps[place] = absurd
    assert passed(np.eye(3), stamps, 3)[1] == pytest.approx(true)
