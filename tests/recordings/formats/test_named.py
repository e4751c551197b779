from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import matlab, savemat
from scipy.sparse import eye

from flowemg import FlowemgError, read

EMG = np.random.default_rng(0).normal(size=(3000, 3))


def save_hdf5(path, tree):
    with h5py.File(path, "w") as file:
        for name, value in tree.items():
            file[name] = value


WRITERS = {"mat": savemat, "h5": save_hdf5, "npz": lambda path, tree: np.savez(path, **tree)}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(**tree):
        WRITERS[request.param](path := tmp_path / f"a.{request.param}", tree)
        return path

    return write


@pytest.mark.parametrize("array", [EMG, EMG.T])
def test_signal_rate_names_and_unit(save, array):
    path = save(raw_emg=array, imu=np.ones((3000, 9)), Fs=512, channels=["a", "b", "c"], unit="mV")
    emg = read(path).streams["emg"]
    assert (emg.spec.rate, emg.spec.unit, emg.spec.channels) == (512, "mV", ("a", "b", "c"))
    np.testing.assert_array_equal(emg.read().data, EMG)


def test_time_and_label_vectors(save):
    path = save(x=EMG, time_ms=np.arange(3000) / 2, labels=np.arange(3000) // 2000)
    streams = read(path).streams
    assert streams["emg"].spec.rate == 2000
    np.testing.assert_array_equal(streams["emg"].read().data, EMG)
    assert list(streams["label"].read().times) == [0, 1]


def test_ambiguity_names_the_option(save):
    path = save(left=EMG, right=-EMG, fs=100)
    with pytest.raises(FlowemgError, match=r"left.*right.*--stream"):
        read(path)
    np.testing.assert_array_equal(read(path, stream="right").streams["emg"].read().data, -EMG)


def test_cut_off_or_mislabelled(save):
    path = save(emg=EMG, fs=100)
    whole = path.read_bytes()
    for content in (whole[:100], whole[:5000], whole[:-3], b"\1\2\0\3" * 99):
        path.write_bytes(content)
        with pytest.raises(FlowemgError, match=path.name):
            read(path)


def test_ninapro(tmp_path):
    steps, glove = np.arange(3000)[:, None] // 1000, np.ones((3000, 22))
    tree = {"stimulus": 0 * steps, "restimulus": steps, "rerepetition": steps // 2}
    savemat(path := tmp_path / "S1.mat", {"emg": EMG, "glove": glove, **tree})
    with pytest.raises(FlowemgError, match="--rate"):
        read(path)
    streams = read(path, rate=100).streams
    assert set(streams) == {"emg", "label", "repetition"}
    assert list(streams["label"].read().data) == ["0", "1", "2"]
    np.testing.assert_array_equal(streams["emg"].read().data, EMG)
    assert read(path, rate=100, stream="glove").streams["emg"].read().data.shape == glove.shape
    savemat(path, {"emg": EMG, "frequency": 100, **tree})
    assert list(read(path).streams["repetition"].read().times) == [0, 20]


def test_fieldtrip_trials_are_never_joined(tmp_path):
    trials = np.empty(2, object)
    trials[:] = [EMG[:2].T, EMG[2:].T]
    data = {"trial": trials, "fsample": 250, "label": np.array(["a", "bb", "c"], object)}
    savemat(path := tmp_path / "a.mat", {"data": data})
    with pytest.raises(FlowemgError, match="--stream data/trial/1"):
        read(path)
    emg = read(path, stream="data/trial/1").streams["emg"]
    assert (emg.spec.rate, emg.spec.channels) == (250, ("a", "bb", "c"))
    np.testing.assert_array_equal(emg.read().data, EMG[:2])


def test_matlab_v73_has_its_axes_reversed(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["emg"], file["fs"] = EMG.T, [[200.0]]
        file["emg"].attrs["MATLAB_class"] = np.bytes_("double")
        names = [file.create_dataset(f"#refs#/{c}", data=np.uint16([[ord(c)]])) for c in "xyz"]
        for name in names:
            name.attrs.update(MATLAB_class=np.bytes_("char"), H5PATH=np.bytes_(name.name))
        file.create_dataset("labels", data=[[name.ref for name in names]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert read(path).streams["emg"].spec.channels == ("x", "y", "z")
    np.testing.assert_array_equal(read(path).streams["emg"].read().data, EMG)


def test_hdf5_attributes_and_links(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"emg": -EMG})
    link = h5py.ExternalLink("other.h5", "emg")
    save_hdf5(path := tmp_path / "a.h5", {"emg": link, "run/x": EMG, "imu/fs": 50})
    with pytest.raises(FlowemgError, match="--rate"):
        read(path)
    with h5py.File(path, "a") as file:
        file["run/x"].attrs["sampling_rate"] = "2 kHz"
    emg = read(path).streams["emg"]
    assert emg.spec.rate == 2000
    np.testing.assert_array_equal(emg.read().data, EMG)


def test_pickles_are_not_loaded(tmp_path):
    np.savez(path := tmp_path / "a.npz", emg=EMG.astype(object))
    with pytest.raises(FlowemgError, match="pickled"):
        read(path)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_matlab_types_and_nesting(tmp_path, dtype, packed):
    counts, runs = (abs(EMG) * 20).astype(dtype), np.zeros((1, 2), [("emg", "O"), ("fs", "O")])
    runs[0] = [(counts[:9], 100), (counts, 200)]
    tree = {"runs": runs, "names": ["µ1", "β22", "c"], "z": EMG * 1j, "s": eye(9), "none": []}
    savemat(path := tmp_path / "a.mat", tree, do_compression=packed)
    emg = read(path, stream="runs/2/emg").streams["emg"]
    assert (emg.spec.rate, emg.spec.channels) == (200, ("µ1", "β22", "c"))
    np.testing.assert_array_equal(emg.read().data, counts)


@pytest.mark.parametrize("kind", ["double", "struct", "cell", "object"])
def test_files_that_matlab_wrote_agree_with_scipy(kind):
    """SciPy ships them, in both byte orders and from several versions."""
    paths = list(Path(matlab.__file__).parent.glob(f"tests/data/test{kind}_[67]*.mat"))
    if not paths:
        pytest.skip("this SciPy has no test files")
    for path in paths:
        value = matlab.loadmat(path, simplify_cells=True)[f"test{kind}"]
        if kind == "object":
            with pytest.raises(FlowemgError, match="no array of samples"):
                read(path)
            continue
        key = {"double": "testdouble", "struct": "doublefield", "cell": "4"}[kind]
        value = value if kind == "double" else value[3 if kind == "cell" else key]
        found = read(path, rate=1, stream=key).streams["emg"].read().data
        np.testing.assert_array_equal(found, np.atleast_2d(value).T)
