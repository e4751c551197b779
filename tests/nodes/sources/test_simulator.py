import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from flowemg import FlowemgError, Spec
from flowemg.nodes import Simulator
from flowemg.nodes.sources.limb import Limb
from flowemg.nodes.sources.scripts import MUSCLES, Activity
from flowemg.runtime.signal_health import assess


def simulate(stream="emg", duration="6 s", **params):
    return Simulator(duration=duration, **params).open()[stream].read()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(100, 10_000), st.integers(1, 40), st.integers(1, 3000))
def test_gives_every_sample_once_at_any_rate(rate, channels, count):
    emg = simulate(rate=rate, channels=channels, duration=count, hold="130 ms")
    assert emg.data.shape == (count, channels)
    assert emg.data.flags.c_contiguous and np.isfinite(emg.data).all()
    np.testing.assert_array_equal(emg.times, np.arange(count) / rate)


def test_a_dense_grid_has_no_two_channels_alike():
    emg = simulate(rate="10 kHz", channels=1024, duration="50 ms", noise=0, hum=0, classes="open")
    assert np.unique(emg.data, axis=1).shape == (500, 1024)


def test_a_seed_is_one_take_however_long():
    stream = Simulator(duration="2 s", seed=4).open()["emg"]
    first = stream.read().data
    np.testing.assert_array_equal(first, stream.read().data)
    np.testing.assert_array_equal(first, simulate(seed=4).data[:4096])
    assert not np.allclose(first, simulate(seed=5, duration="2 s").data)


@pytest.mark.parametrize(("rate", "channels"), [(200, 8), (1000, 4), (2048, 8), (2048, 64)])
def test_by_default_the_signal_is_good_even_at_rest(rate, channels):
    for subject in range(3):
        emg = simulate(rate=rate, channels=channels, subject=subject).data
        for second in emg.reshape(6, rate, channels):
            assert set(assess(second, rate)) == {"good"}


@pytest.mark.parametrize("unit", ["µV", "uv", "microvolts"])
def test_fits_itself_to_a_model(unit):
    expected = Spec.of(1000, ["biceps", "triceps"], unit)
    fitted = Simulator(duration="1 s").open(expected)["emg"]
    assert fitted.spec.replace(name="") == expected
    in_millivolts = simulate(rate=1000, channels=2, duration="1 s")
    np.testing.assert_allclose(fitted.read().data, 1000 * in_millivolts.data)
    assert Simulator(rate=500).open(expected)["emg"].spec.rate == 500
    assert str(Simulator().declared()) == "8 channels in mV at 2048 Hz"


def test_labels_cycle_through_the_classes():
    label = simulate("label", classes=["rest", "pinch"], hold="1.5 s")
    assert list(label.data) == ["rest", "pinch", "rest", "pinch"]
    assert list(label.times) == [0, 1.5, 3, 4.5]


def test_the_spectrum_is_that_of_surface_emg():
    hertz, power = signal.welch(simulate(noise=0, hum=0).data, 2048, axis=0)
    below = power.cumsum(axis=0) / power.sum(axis=0)
    medians = hertz[(below < 0.5).sum(axis=0)]
    assert medians.min() > 60 and medians.max() < 160
    assert below[hertz <= 450][-1].min() > 0.99


def test_hum_and_noise_are_as_asked():
    clean = simulate(noise=0, hum=0).data
    assert (simulate(noise=0.05, hum=0).data - clean).std() == pytest.approx(0.05, rel=0.02)
    hum = simulate(noise=0, hum=0.1, mains="60 Hz").data - clean
    hertz, power = signal.periodogram(hum, 2048, axis=0)
    assert set(hertz[power.argmax(axis=0)].round(6)) == {60}
    assert hum.std(axis=0).mean() == pytest.approx(0.1, rel=0.3)


def test_crosstalk_makes_neighbours_alike():
    def likeness(crosstalk):
        data = simulate(noise=0, hum=0, crosstalk=crosstalk).data
        return np.diagonal(np.corrcoef(data.T), 1).mean()

    assert abs(likeness(0)) < 0.05
    assert likeness(0.5) > 0.6


def test_force_follows_the_emg_with_a_lag():
    take = {"rate": 2000, "duration": "30 s", "hold": "1 s", "classes": ["rest", "close"]}
    envelope = np.abs(simulate(**take).data).reshape(3000, -1).mean(axis=1)
    force = simulate("force", **take).data[:, 0]
    fits = [np.corrcoef(envelope[: 3000 - lag], force[lag:])[0, 1] for lag in range(30)]
    assert 4 <= np.argmax(fits) <= 12
    assert max(fits) > 0.8


def test_effort_recruits_more_units_and_they_fire_faster_and_unevenly():
    def fire(level):
        script = [Activity(0, np.full((2000, MUSCLES), level), np.zeros((2000, 1)))]
        [(_, units, times)] = Limb(0, 1, 0).firings(script, np.random.default_rng(0))
        return set(units), np.diff(times[units == 0])

    (few, slow), (many, fast) = fire(0.1), fire(0.6)
    assert few < many
    assert 8 < 1 / slow.mean() < 1 / fast.mean() < 35
    assert 0.1 < slow.std() / slow.mean() < 0.3


def test_a_recogniser_carries_over_to_another_take_but_not_to_another_person():
    def windows(**params):
        take = {"rate": 1000, "duration": "60 s", **params}
        cuts = simulate(**take).data.reshape(-1, 200, 8)
        return np.abs(cuts).mean(axis=1), np.repeat(simulate("label", **take).data, 15)

    model = LinearDiscriminantAnalysis().fit(*windows(seed=0))
    assert 0.9 < model.score(*windows(seed=1)) < 1
    assert model.score(*windows(subject=1)) < 0.7


def test_an_endless_run_takes_little_memory():
    tracemalloc.start()
    for chunk in itertools.islice(Simulator().open()["emg"].chunks(), 400):
        seconds = chunk.times[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < seconds * 2048 * 8 * 8 / 2


@pytest.mark.parametrize("params", [{"hold": "1 ms"}, {"classes": []}, {"rate": "900 kHz"}])
def test_bad_parameters_are_named(params):
    with pytest.raises(FlowemgError, match=next(iter(params))):
        Simulator(**params).open()


def test_legs_cycle_about_43_times_a_minute_with_the_angle():
    streams = Simulator("legs", duration="60 s").open()
    starts, angle = streams["cycles"].read().times, streams["angle"].read()
    assert 42 <= len(starts) <= 45
    assert (angle.data[angle.times.searchsorted(starts)] == 0).all() and angle.data.max() > 59


def test_pushes_go_both_ways_on_three_axes_and_grasps_vary_in_force():
    force = Simulator("push", duration="30 s").open()["force"]
    assert force.spec.channels == ("Fx", "Fy", "Fz")
    assert (force.read().data.min(0) < -5).all() and (force.read().data.max(0) > 5).all()
    hold = Simulator("grasps", duration="3 s").open()["force"].read().data[60:]
    assert hold.max() > 1.5 * hold.min()
