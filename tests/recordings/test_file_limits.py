"""Files that lie about their size, or unpack without end, read in a process with little memory."""

import gzip
import io
import json
import re
import shutil
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import edfio
import ezc3d
import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat, wavfile

import flowemg

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

EMG = np.random.default_rng(0).integers(-99, 99, (100, 2), np.int16)
HUGE = struct.pack("<I", 2**31 - 8)
READER = """
import json, resource, sys, warnings
resource.setrlimit(resource.RLIMIT_DATA, (1_200_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
import flowemg
for path in sys.argv[1:]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", flowemg.FlowemgWarning)
        try:
            rows = sum(map(len, flowemg.read(path, default_rate=500).streams["emg"].chunks()))
            outcome = f"{rows} rows: {[str(warning.message) for warning in said]}"
        except flowemg.FlowemgError as error:
            outcome = f"refused: {error}"
    print(json.dumps([path, outcome]), flush=True)
"""


def saved(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def swapped(content, old, new):
    assert old in content
    return content.replace(old, new, 1)


def patched(content, at, new):
    return content[:at] + new + content[at + len(new) :]


def gzipped(start, piece):
    """Two gigabytes of `piece`."""
    return gzip.compress(start + piece * 9) + gzip.compress(piece * (10**6 // len(piece))) * 2000


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def swollen(archive):
    """An archive whose first member is said to unpack to two gigabytes."""
    return patched(archive, archive.index(b"PK\1\2") + 24, HUGE)


def npy(shape):
    header = {"descr": "<i2", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + EMG.tobytes()


def wav(size):
    return patched(saved(wavfile.write, 500, EMG), 40, size)


def edf(at, field):
    signals = [edfio.EdfSignal(column.astype(float), 50) for column in EMG.T]
    return patched(saved(edfio.Edf(signals).write), at, field)


def mat(value, at, new):
    """The first variable has its shape at 160, and its content at 176."""
    return patched(saved(savemat, {"emg": value}), at, new)


def mat_bomb():
    packed = zlib.compress(struct.pack("<I", 14) + HUGE + bytes(10**6))
    return saved(savemat, {}) + struct.pack("<II", 15, len(packed)) + packed


def hdf5(start=b"", **options):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as tree:
        tree.create_dataset("emg", dtype="f8", **options).attrs["unit"] = "mV"
    return patched(file.getvalue(), 0, start)


def hdf5_with_empty_heap_entry():
    content = hdf5(data=EMG)
    return patched(content, content.index(b"GCOL") + 16, bytes(16))


def c3d(path, parameter, offset, new):
    file = ezc3d.c3d()
    point, analog = file["parameters"]["POINT"], file["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"] = [50], ["knee"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [500], ["a", "b"]
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 1, 10)), EMG.T[None] / 1
    file.write(str(path))
    content = path.read_bytes()
    return patched(content, content.index(parameter) + offset, new)


def wfdb(path, signals, length):
    EMG.tofile(path.with_suffix(".dat"))
    return (f"a {signals} 500 {length}\n" + "a.dat 16 200/mV\n" * 2).encode()


def xdf(kind, channels, rows):
    def chunk(tag, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, 1) + content

    def samples(count):
        row = b"\0" + (b"\1\1a" if kind == "string" else bytes(2)) * 2
        return chunk(3, b"\4" + count + row * 50)

    header = (
        f"<info><name>EMG</name><nominal_srate>500</nominal_srate><channel_count>{channels}"
        f"</channel_count><channel_format>{kind}</channel_format></info>"
    )
    first = samples(struct.pack("<I", 50)) * (kind != "string")
    return b"XDF:" + chunk(2, header.encode()) + first + samples(rows)


def parquet_with_rows(count, places=9):
    """The footer has three counts of 100, each as a zigzag varint, and the file's comes first."""
    table = pa.table({"a": EMG[:, 0]})
    content = saved(lambda file: parquet.write_table(table, file))
    start = len(content) - 8 - struct.unpack("<I", content[-8:-4])[0]
    footer = content[start:-8].replace(b"\x16\xc8\x01", b"\x16" + count, places)
    return content[:start] + footer + struct.pack("<I", len(footer)) + b"PAR1"


def xlsx(old=b"", new=b""):
    book = openpyxl.Workbook()
    for row in EMG.tolist():
        book.active.append(row)
    archive = zipfile.ZipFile(io.BytesIO(saved(book.save)))
    return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def recording(path, old, new):
    shutil.copytree(Path(__file__).parents[1] / "format1/recording", path)
    manifest = path / "recording.json"
    manifest.write_text(swapped(manifest.read_text(), old, new))


CELLS = np.array([[1.0], [2.0, 3.0]], object)
V73 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
VICON = b"Devices\n1000\n"
CASES = {
    "endless line.csv": (lambda _: gzipped(b"", b"1.5,"), "refused.*line of over"),
    "endless row.csv": (lambda _: gzipped(b"1,2\n3,4\n" * 20_000, b"5"), "refused.*line of over"),
    "endless export.csv": (lambda _: gzipped(VICON + b"1,2\n" * 20_000, b"5"), "line of over"),
    "million columns.csv": (lambda _: (b"1," * 10**6 + b"\n") * 3, "refused.*line of over"),
    "many columns.csv": (lambda _: (b"1," * 10**5 + b"1\n") * 3, "refused.*100,001 columns"),
    "bomb.csv": (lambda _: gzipped(b"", b"1,2," + b"x" * 995 + b"\n"), "refused.*unpack to over"),
    "long.npy": (lambda _: npy((10**12, 2)), "refused.*cut off"),
    "wide.npy": (lambda _: npy((10**10, 10**10)), "refused.*cut off"),
    "empty and wide.npy": (lambda _: npy((0, 10**10)), "refused.*columns"),
    "short.npy": (lambda _: npy((60, 2)), "60 rows.*160 bytes follow"),
    "long.npz": (lambda _: zipped({"emg.npy": npy((10**12, 2))}), "refused.*cut off"),
    "bomb.npz": (lambda _: swollen(zipped({"emg.npy": npy((100, 2))})), "refused.*unpack"),
    "long.wav": (lambda _: wav(HUGE), "refused.*shorter than"),
    "short.wav": (lambda _: wav(struct.pack("<I", 240)), "60 rows.*160 bytes follow"),
    "long.edf": (lambda _: edf(236, b"99999999"), "100 rows.*the 2 whole ones"),
    "wide.edf": (lambda _: edf(252, b"9999"), "refused.*cut off"),
    "long records.edf": (lambda _: edf(688, b"99999999"), "refused.*cut off"),
    "instant records.edf": (lambda _: edf(244, b"1e-7    "), "refused.*rate"),
    "long.mat": (lambda _: mat(EMG, 160, HUGE), "refused.*damaged"),
    "wrong type.mat": (lambda _: mat(EMG, 176, b"\xff"), "refused.*no type of number"),
    "many cells.mat": (lambda _: mat(CELLS, 160, HUGE), "refused.*damaged"),
    "many empty structures.mat": (lambda _: mat({}, 160, HUGE * 2), "refused.*no array"),
    "bomb.mat": (lambda _: mat_bomb(), "refused.*unpack"),
    "long v7.3.mat": (lambda _: hdf5(V73, shape=(2, 10**12), chunks=(2, 99)), "refused.*unpack"),
    "long.h5": (lambda _: hdf5(shape=(10**12, 2), chunks=(99, 2)), "refused.*unpack"),
    "unwritten.h5": (lambda _: hdf5(shape=(9000, 2), chunks=(99, 2)), "9000 rows.*never written"),
    "heap.h5": (lambda _: hdf5_with_empty_heap_entry(), "refused.*damaged"),
    "long.c3d": (lambda p: c3d(p, b"\2P", 8, b"\xff\x7f"), "refused.*cut off"),
    "many axes.c3d": (lambda p: c3d(p, b"LABELS", 9, b"\7" + b"\xff" * 7), "refused.*damaged"),
    "long.hea": (lambda p: wfdb(p, 2, 10**12), "refused.*unpack"),
    "cut.hea": (lambda p: wfdb(p, 2, 200), "refused.*100 of 200"),
    "short.hea": (lambda p: wfdb(p, 2, 60), "60 rows.*40 in a.dat are left out"),
    "wide.hea": (lambda p: wfdb(p, 10**9, 100), "refused.*columns"),
    "long.xdf": (lambda _: xdf("int16", 2, HUGE), "50 rows.*266 of its bytes"),
    "long texts.xdf": (lambda _: xdf("string", 2, HUGE), "refused.*damaged"),
    "wide.xdf": (lambda _: xdf("int16", 10**9, HUGE), "refused.*columns"),
    "long.parquet": (lambda _: parquet_with_rows(b"\xfe" * 5 + b"\1"), "refused.*unpack"),
    "a little long.parquet": (lambda _: parquet_with_rows(b"\xca\1"), "refused.*damaged"),
    "short.parquet": (lambda _: parquet_with_rows(b"\x10", 1), "refused.*damaged"),
    "bomb.xlsx": (lambda _: swollen(xlsx()), "refused.*unpack"),
    "far row.xlsx": (lambda _: xlsx(b'row r="100"', b'row r="9999999999"'), "refused.*far outside"),
    "endless rate": (lambda p: recording(p, "200.0", "Infinity"), "refused.*no rate"),
    "endless clock": (lambda p: recording(p, "9131.796681606", "9" * 400), "refused.*damaged"),
    "more channels": (lambda p: recording(p, '"ch2"', '"ch2", "ch3"'), "refused.*columns"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """What one process makes of all the files. A crash leaves the later ones out."""
    names = {}
    for name, (make, _) in CASES.items():
        path = tmp_path_factory.mktemp("limits") / f"a{Path(name).suffix}"
        if content := make(path):
            path.write_bytes(content)
        names[str(path)] = name
    done = subprocess.run([sys.executable, "-c", READER, *names], capture_output=True, text=True)
    found = {names[path]: outcome for path, outcome in map(json.loads, done.stdout.splitlines())}
    return dict.fromkeys(CASES, f"exit {done.returncode}: {done.stderr[-1000:]}") | found


@pytest.mark.parametrize("name", CASES)
def test_refused_or_read_in_part_with_a_warning(outcomes, name):
    assert re.search(CASES[name][1], outcomes[name])


def test_a_wrong_time_does_not_fill_the_disk(tmp_path):
    rows = "".join(f"{n / 1000 + 1e7 * (n > 50):.3f},{n % 7}\n" for n in range(99))
    (tmp_path / "a.csv").write_text("time,a\n" + rows)
    with pytest.raises(flowemg.FlowemgError, match=r"pauses for 1e\+07 s"):
        flowemg.convert(tmp_path / "a.csv", tmp_path / "a.edf")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
