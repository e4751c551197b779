"""The shipped `gestures` graph over the rates and channel counts that it promises."""

import numpy as np
import pytest

import flowemg
from flowemg import Dataset, Spec


def test_rounding_to_samples_never_breaks_its_limits():
    nodes = flowemg.load("gestures").nodes
    window, smooth = nodes["window"], nodes["gesture"]
    for rate in [*np.arange(200, 500, 0.25), *range(500, 4001, 7)]:
        length, hop = (window.samples(p, Spec.of(rate, 1)) / rate for p in ("length", "hop"))
        assert length <= 0.26
        assert hop <= 0.032
        assert smooth.samples("length", Spec.of(1 / hop, 1)) * hop <= 0.1


@pytest.mark.filterwarnings("error", "ignore:.*is flat on")
@pytest.mark.parametrize(("rate", "channels"), [(200, 1), (200, 32), (1000, 4), (4000, 8)])
def test_it_learns_despite_a_flat_and_a_repeated_channel(rate, channels):
    random = np.random.default_rng(0)

    def hold(strength):
        samples = 1e-5 * strength * random.normal(size=(3 * rate, channels))
        if channels > 2:
            samples[:, 1], samples[:, 2] = 0.3, samples[:, 0]
        return samples

    strengths = {"rest": 1, "open": 3, "close": 9}
    signals = [hold(strength) for strength in strengths.values()]
    dataset = Dataset.from_arrays(signals, rate=rate, labels=list(strengths))
    runner = flowemg.train(flowemg.load("gestures"), dataset).runner()
    for label, strength in strengths.items():
        runner.reset()
        assert np.mean(runner.push(hold(strength))["gesture"].data == label) > 0.9
