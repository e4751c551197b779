"""The shipped force graph, on simulated signals at each end of its range."""

import numpy as np
import pytest

import flowemg
from flowemg import Dataset

pytest.importorskip("torch")


@pytest.mark.parametrize(("rate", "channels", "axes"), [(200, 8, 1), (1000, 1, 1), (4000, 6, 3)])
def test_force_follows_the_amplitude_from_the_first_row_on(rate, channels, axes):
    random = np.random.default_rng(0)
    times = np.arange(30 * rate) / rate
    force = 10 + 9 * np.sin(times[:, None] * np.array([1.5, 2.3, 0.9])[:axes])
    noise = random.normal(size=(len(times), channels))
    emg, cut = 50 + noise * force[:, np.arange(channels) % axes], 20 * rate
    data = Dataset.from_arrays([emg[:cut]], rate=rate, targets={"force": [force[:cut]]})
    model = flowemg.train(flowemg.load("force").with_params({"force.networks": 2}), data)
    ours = model.runner().push(emg[cut:])["force"]
    errors = ours.data - force[cut + np.round(ours.times * rate).astype(int)]
    assert np.diff(ours.times).max() <= 0.032
    assert np.sqrt(np.mean(errors**2)) < 0.3 * force.std()
    assert np.abs(errors).max() < 0.5 * np.ptp(force)
