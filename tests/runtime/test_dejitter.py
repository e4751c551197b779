"""The clock, on simulated devices whose true times are known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowemg import Packet
from flowemg.runtime.dejitter import Dejitter

RATE = 2048
seeds = pytest.mark.parametrize("seed", range(4))


def play(clock, packets):
    """The times of all rows, which must come out once and in order."""
    chunks = []
    for packet in packets:
        chunks += clock.release(packet.arrived - 1e-4) + clock.stamp(packet)
    chunks += clock.release(math.inf)
    sent = np.concatenate([packet.data for packet in packets])
    assert np.array_equal(np.concatenate([chunk.data for chunk in chunks]), sent)
    return np.concatenate([chunk.times for chunk in chunks])


def losses(times, rate):
    """The seconds that are missing after each row that has any."""
    steps = np.diff(times) * rate
    assert steps.min() > 0.6 and not ((steps > 1.35) & (steps < 1.65)).any()
    return {int(row): (steps[row] - 1) / rate for row in np.flatnonzero(steps >= 1.5)}


def pushed(sent, size=16):
    """Chunks as `push_chunk` stamps them: counted back from when each was sent."""
    back = np.arange(1 - size, 1) / RATE
    rows = np.arange(len(sent) * size).reshape(-1, size, 1)
    return [Packet(r, stamps=t + back, arrived=t) for r, t in zip(rows, sent, strict=True)]


def held_up(due, rng):
    """A sender that is a little late always, and now and then by tens of milliseconds."""
    stalls = rng.uniform(0.01, 0.08, len(due)) * (rng.random(len(due)) < 0.02)
    return np.maximum.accumulate(due + rng.exponential(5e-4, len(due)) + stalls)


@pytest.mark.parametrize("size", [1, 16])
def test_exact_stamps_show_one_lost_row_through_offset_and_drift(size):
    rows = np.delete(np.arange(10 * RATE + 1025), [5000, *range(9000, 10024)])
    true = 50 + rows / RATE / (1 + 200e-6)
    stamps, packets, clock = 1000 + rows / RATE, [], Dejitter(RATE)
    for at in np.arange(len(rows)).reshape(-1, size):
        measured = at[0] // (2 * RATE) * 2 * RATE
        correction = true[measured] - stamps[measured]
        packets.append(Packet(rows[at], "emg", stamps[at], correction, arrived=true[at[-1]]))
    times = play(clock, packets)
    assert losses(times, RATE) == pytest.approx({4999: 1 / RATE, 8998: 0.5}, abs=2e-5)
    assert np.abs(times - true).max() < 6e-4 and not clock.estimated
    assert clock.offset == pytest.approx(-950, abs=0.01)


@seeds
def test_jitter_is_smoothed_and_a_dropout_keeps_its_length(seed):
    due = 100 + np.arange(1, 2561) * 16 / RATE + 0.5 * (np.arange(2560) >= 1500)
    clock = Dejitter(RATE)
    times = play(clock, pushed(held_up(due, np.random.default_rng(seed))))
    assert losses(times, RATE) == pytest.approx({1500 * 16 - 1: 0.5}, abs=0.003)
    assert np.percentile(np.abs(times[15::16] - due), 80) < 0.001 and clock.estimated


@seeds
@pytest.mark.parametrize("pace", [0.01, 0.5, 0.9, 1.03, 1.1])
def test_a_sender_that_is_slow_or_fast_loses_nothing(pace, seed):
    rng = np.random.default_rng(seed)
    hiccups = rng.uniform(0, 0.03, 2000) * (rng.random(2000) < 0.01)
    sent = np.cumsum(pace * 16 / RATE + rng.exponential(1e-4, 2000) + hiccups)
    times = play(Dejitter(RATE), pushed(sent))
    assert not losses(times, RATE)
    assert pace < 0.7 or abs(times[-1] - sent[-1]) < 0.05


@seeds
@pytest.mark.parametrize("interval", [0.0075, 0.045])
def test_bursts_with_no_stamps_show_counted_losses_and_whole_wraps(interval, seed):
    rng = np.random.default_rng(seed)
    kept = np.delete(np.arange(3000), [500, 900, 901, *range(2000, 2049)])
    true = (2 * kept + 1) / 200 * (1 + 100e-6)
    arrivals = held_up(np.ceil(true / interval) * interval, rng)
    skipped = (np.diff(kept, prepend=-1) - 1) % 4
    packets = [
        Packet(np.full((2, 1), number), lost=2 * int(lost), arrived=arrived)
        for number, lost, arrived in zip(kept, skipped, arrivals, strict=True)
    ]
    (clock := Dejitter(200)).restart(8)
    times = play(clock, packets)
    assert [round(200 * lost) for lost in losses(times, 200).values()] == [2, 4, 98]
    assert np.abs(times[1::2] - true)[300:].max() < 0.015 and clock.estimated


def test_a_long_counter_makes_losses_certain():
    (clock := Dejitter(250)).restart(256)
    rows = np.delete(np.arange(1000), [300, 301, 302])
    packets = [Packet(np.array([r]), lost=3 * int(r == 303), arrived=r / 250) for r in rows]
    assert losses(play(clock, packets), 250) == pytest.approx({299: 0.012})
    assert not clock.estimated


def stamped_singly(true, stamps):
    return [Packet(true[[i]], stamps=stamps[[i]], arrived=t + 0.02) for i, t in enumerate(true)]


@pytest.mark.parametrize("jump", [-400, 1000])
@pytest.mark.parametrize(("until", "jumps"), [(math.inf, 1), (505.015, 2)])
def test_a_device_clock_that_is_set_anew_changes_nothing(jump, until, jumps):
    true, clock = 500 + np.arange(1000) / 100, Dejitter(100)
    times = play(clock, stamped_singly(true, true + jump * ((true > 505) & (true < until))))
    assert times == pytest.approx(true, abs=1e-6) and clock.jumps == jumps


def test_a_small_step_back_is_counted_and_followed():
    true, clock = 500 + np.arange(1000) / 100, Dejitter(100)
    times = play(clock, stamped_singly(true, true - 0.3 * (true > 505)))
    assert not losses(times, 100) and clock.jumps == 1
    assert times[-1] == pytest.approx(true[-1] - 0.3, abs=1e-3)


def test_a_long_dropout_is_a_loss_and_no_jump():
    true, clock = 500 + np.r_[:300, 800:1100] / 100, Dejitter(100)
    assert losses(play(clock, stamped_singly(true, true)), 100) == pytest.approx({299: 5})
    assert not clock.jumps


@pytest.mark.parametrize("jump", [-400, 1000])
def test_events_with_wild_stamps_take_the_time_that_they_came(jump):
    true, clock = 500 + np.arange(6.0), Dejitter(None)
    wrong = np.array([0, 0, 1, 1, 0, 0])
    times = play(clock, stamped_singly(true, true + jump * wrong))
    assert times == pytest.approx(true + 0.02 * wrong) and clock.jumps == 1


def test_events_never_go_back():
    stamped = Packet(np.arange(3), stamps=np.array([1.0, 3.0, 2.0]), correction=10, arrived=13)
    unstamped = [Packet(np.arange(1), arrived=time) for time in (12.0, 14.0)]
    assert play(Dejitter(None), [stamped, *unstamped]).tolist() == [11, 13, 13, 13, 14]


@given(st.lists(st.lists(st.floats(-3, 3) | st.just(0.01), min_size=1), min_size=1), st.booleans())
def test_times_rise_whatever_the_stamps_and_across_restarts(links, stamped):
    clock, times = Dejitter(100), []
    for steps in links:
        clock.restart(0)
        packets = [
            Packet(
                np.full(2, i), stamps=np.array([t, t + 0.01]) if stamped else None, arrived=i / 9
            )
            for i, t in enumerate(np.cumsum(steps))
        ]
        times += play(clock, packets).tolist()
    assert np.diff(times).min() > 0.006
