import numpy as np
import pytest
from scipy.io import loadmat

from flowemg import Chunk, FlowemgWarning, Spec, TrainingSet
from flowemg.learning.training_set import TrainingTrial
from flowemg.nodes import Notch


def learn(recordings, rate):
    chunks = [Chunk(x, np.arange(len(x)) / rate) for x in recordings]
    trials = [TrainingTrial((chunk,), (), {}, n) for n, chunk in enumerate(chunks)]
    return Notch("auto").fit(TrainingSet(trials, (Spec.of(rate, recordings[0].shape[1]),), ()))


def trials(rate, lines, seconds=3.0, count=8):
    """Noise at rest and in contraction on an offset; channel 1 is flat and only channel 2 hums."""
    random, t = np.random.default_rng(1), np.arange(int(seconds * rate)) / rate
    for trial in range(count):
        x = random.normal(100, 30 if trial % 2 else 1, (len(t), 6))
        x[:, 0] = 0.1
        for line in lines:
            x[:, 1] += np.sin(2 * np.pi * line * t + trial)
        yield x


@pytest.mark.parametrize("rate", [200, 500, 1111.1, 2048, 4000])
@pytest.mark.parametrize("seconds", [0.6, 3])
@pytest.mark.parametrize(("lines", "mains"), [([], 0), ([49.9], 50), ([60.1], 60), ([73], 0)])
def test_finds_hum_on_one_channel(rate, seconds, lines, mains):
    assert learn(list(trials(rate, lines, seconds, count=24)), rate)["frequency"] == mains


@pytest.mark.parametrize(("lines", "mains"), [([150, 250], 50), ([180, 300], 60)])
def test_finds_hum_by_its_harmonics(lines, mains):
    assert learn(list(trials(1000, lines)), 1000)["frequency"] == mains


def test_says_when_trials_are_too_short():
    with pytest.warns(FlowemgWarning, match="State the frequency"):
        assert learn(list(trials(1000, [50], seconds=0.1)), 1000)["frequency"] == 0


@pytest.mark.parametrize(("lines", "left"), [([60], 0), ([], 1)])
def test_notches_only_what_it_learned(lines, left):
    node = Notch("auto").copy(learned=learn(list(trials(1000, lines)), 1000))
    node.setup(Spec.of(1000, 1))
    t = np.arange(3000) / 1000
    y = node.process(Chunk(np.sin(2 * np.pi * 60 * t)[:, None], t)).data
    assert y[-500:].max() == pytest.approx(left, abs=0.01)
    assert node.trainable and not Notch(60).trainable


def test_real_hum(data):
    files = sorted((data / "contraction-intensity" / "S1").glob("*_R1.csv"))
    assert learn([np.loadtxt(file, delimiter=",") for file in files], 1000)["frequency"] == 60
    file = data / "planar-hand-force" / "Dataset_isometric_task.mat"
    muscles = loadmat(file, simplify_cells=True)["Dataset"]["muscle"]
    cells = [muscles[name][:, 0] for name in ("aDEL", "pDEL", "lBIC", "lTRI", "BRA", "mPEC")]
    assert learn([np.column_stack(t) for t in zip(*cells, strict=True)], 1000)["frequency"] == 50
