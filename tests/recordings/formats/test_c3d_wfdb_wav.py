import wave

import ezc3d
import numpy as np
import pytest
import wfdb
from scipy.io import wavfile

from flowemg import FlowemgError, read

EMG = np.random.default_rng(0).uniform(-1, 1, (600, 2)).astype(np.float32)


def write_c3d(folder):
    file = ezc3d.c3d()
    point, analog = file["parameters"]["POINT"], file["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"] = [100], ["knee"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [2000], ["Fz", "soleus"]
    analog["UNITS"]["value"] = ["N", "mV"]
    file["header"]["points"]["first_frame"] = 100
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 1, 30)), EMG.T[None].astype(float)
    file.add_event([0, 1.25], "Left", "Foot Off")
    file.write(str(folder / "a.c3d"))
    return folder / "a.c3d"


def write_wfdb(folder):
    wfdb.wrsamp("a", 500, ["mV"] * 2, ["x", "y"], EMG, fmt=["16"] * 2, write_dir=str(folder))
    wfdb.wrann("a", "atr", np.array([250]), ['"'], aux_note=["grip"], write_dir=str(folder))
    return folder / "a.dat"


def write_wav(folder):
    wavfile.write(folder / "a.wav", 4000, EMG)
    return folder / "a.wav"


def test_c3d(tmp_path):
    streams = read(write_c3d(tmp_path), channels=["soleus"]).streams
    emg, events = streams["emg"], streams["events"].read()
    assert (emg.spec.rate, emg.spec.unit) == (2000, "mV")
    assert "look like EMG: soleus" in " ".join(emg.notes)
    np.testing.assert_array_equal(emg.read().data, EMG[:, 1:])
    assert (list(events.data), list(events.times)) == (["Left Foot Off"], [0.25])


def test_wfdb_signals_with_several_samples_in_a_frame_have_their_own_rate(tmp_path):
    signals = "a.dat 16x4 1/mV 16 0 0 0 0 emg\na.dat 16 1/N 16 0 0 0 0 grip\n"
    (tmp_path / "a.hea").write_text(f"a 2 250 100\n{signals}")
    (frames := np.arange(500, dtype="<i2").reshape(100, 5)).tofile(tmp_path / "a.dat")
    fast, slow = read(tmp_path / "a.hea").streams.values()
    assert (fast.spec.rate, slow.spec.rate) == (1000, 250)
    np.testing.assert_array_equal(fast.read().data.ravel(), frames[:, :4].ravel())
    np.testing.assert_array_equal(slow.read().data.ravel(), frames[:, 4])


@pytest.mark.parametrize("suffix", [".hea", ".dat"])
def test_wfdb(tmp_path, suffix):
    streams = read(write_wfdb(tmp_path).with_suffix(suffix)).streams
    emg, events = streams["emg"], streams["atr"].read()
    assert (emg.spec.rate, emg.spec.unit, emg.spec.channels) == (500, "mV", ("x", "y"))
    np.testing.assert_allclose(emg.read().data, EMG, atol=1e-4)
    assert (list(events.data), list(events.times)) == (["grip"], [0.5])


def test_float_wav(tmp_path):
    np.testing.assert_array_equal(read(write_wav(tmp_path)).streams["emg"].read().data, EMG)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integer_wav_has_full_scale_one(tmp_path, width):
    full = 1 << 8 * width - 1
    counts = [count + full * (width == 1) for count in (-full, 0, full // 2, 0)]
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, width, 1000, 0, "NONE", ""))
        file.writeframes(b"".join(c.to_bytes(width, "little", signed=width > 1) for c in counts))
    assert list(read(tmp_path / "a.wav").streams["emg"].read().data[:, 0]) == [-1, 0, 0.5, 0]


@pytest.mark.parametrize("write", [write_c3d, write_wfdb, write_wav])
def test_cut_off_or_mislabelled(tmp_path, write):
    path = write(tmp_path)
    whole = path.read_bytes()
    for content in (whole[:30], whole[:700], whole[:-800], b"\1\2\0\3" * 99):
        path.write_bytes(content)
        with pytest.raises(FlowemgError, match=path.name):
            read(path)
