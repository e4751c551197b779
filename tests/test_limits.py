"""Input past a limit is refused, by a process that has little memory to spare."""

import io
import json
import re
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import flowemg
from flowemg import FlowemgError, Graph, Spec, Stream
from flowemg.base import limits
from flowemg.base.params import describe
from flowemg.engine.plan import Plan
from flowemg.nodes import Features, Input, Window
from flowemg.nodes.sources.input import ChannelCount
from flowemg.storage import model_file

MODEL = Path(__file__).with_name("format1") / "model.flowemg"
CAPPED = """
import contextlib, io, json, resource, sys
import flowemg.cli

def outcome(arguments):
    said = io.StringIO()
    with contextlib.redirect_stderr(said), contextlib.redirect_stdout(io.StringIO()):
        try:
            flowemg.cli.main(arguments)
        except SystemExit as end:
            return end.code or 0, " ".join(said.getvalue().split())
    return 0, said.getvalue()

commands = json.load(sys.stdin)
assert outcome("run window.toml --source simulator: --fast --duration 1s".split())[0] == 0
with open("/proc/self/statm") as file:  # the libraries are loaded, and 256 MB more is allowed
    cap = int(file.read().split()[0]) * resource.getpagesize() + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(json.dumps({command: outcome(command.split()) for command in commands}))
"""
RUN = "run window.toml --fast --duration 1s --source simulator:"
FRAMES = "check window.toml --set emg.kind=serial --set emg.protocol=frames --set emg.frame="
REFUSALS = {
    "check window.toml --rate 1000 --channels 1000000000": "channels is past the limit of 4,096",
    "check window.toml --rate 1e8 --channels 8": "100,000,000 Hz is past the limit",
    f"{RUN}channels=99999999": "from 1 to 4096",
    f"{RUN}channels=1e3": "must be a whole number",
    f"{RUN}channels=256 --set window.length=1h": '"window": .*(values in a window|GB)',
    f"{RUN} --set window.length=1000h": "from 1 to 10,000,000",
    f"{RUN} --set window.length=50s --set window.hop=1": "hops in a window is past",
    f"{RUN}channels=256 --set window.hop=1h": 'values of "emg" in a hop is past',
    FRAMES + '{sync="A5",type="int8",channels=999999999}': "from 1 to 4096",
    FRAMES + '{sync="A5",type="int8",channels=1,padding=999999999999}': "from 0 to 4096",
    "check nodes.toml": "501 nodes",
    "check huge.toml": "past the limit of 10,000,000 bytes",
    "train window.toml huge.toml -o m.flowemg": "past the limit of 10,000,000 bytes",
    "check dotted.toml": "line 1 has a key or a number that is far too long",
    "check inflating.flowemg": "bytes in an unpacked model is past",
    "check understated.flowemg": "damaged",
    "check overstated.flowemg": "damaged",
    "check wordy.flowemg": "bytes in its graph.toml is past",
    "check bzip2.flowemg": "unknown method",
    "check long_array.flowemg": "does not hold the .* values that it states",
    "check hollow_array.flowemg": "does not hold the .* values that it states",
}


def forge(path, member, content, stated=None, method=zipfile.ZIP_DEFLATED):
    """The sample model with other pieces of content in one member, which may lie about its size."""
    with zipfile.ZipFile(MODEL) as old, zipfile.ZipFile(path, "w", method, compresslevel=1) as new:
        for name in old.namelist():
            with new.open(name, "w") as file:
                file.writelines(content if name == member else [old.read(name)])
    if stated:
        restate(path, path, member, stated)


def restate(path, out, member, size):
    raw = bytearray(path.read_bytes())
    struct.pack_into("<I", raw, raw.rindex(member.encode()) - 22, size)  # in the central directory
    out.write_bytes(raw)


def array_header(descr, shape):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    here, bias = tmp_path_factory.mktemp("limits"), "gesture/bias.npy"
    flow = Input(name="emg") >> Window("250 ms", hop="50 ms") >> Features(["mav"])
    Graph(flow).save(here / "window.toml")
    chain = (f'[nodes.n{n}]\nkind = "rectify"\n' for n in range(limits.MAX_NODES))
    (here / "nodes.toml").write_text('[nodes.emg]\nkind = "input"\n' + "".join(chain))
    with (here / "huge.toml").open("wb") as file:
        file.truncate(2**31)
    (here / "dotted.toml").write_text("a." * 100_000 + "a = 1")
    forge(here / "understated.flowemg", bias, [bytes(2**20)] * 300, stated=144)
    restate(here / "understated.flowemg", here / "inflating.flowemg", bias, 2**32 - 2)
    forge(here / "overstated.flowemg", bias, [b"\x93NUMPY"], stated=10**9)
    forge(here / "wordy.flowemg", "graph.toml", [b"\n" * 2**20] * 10)
    forge(here / "bzip2.flowemg", bias, [b""], method=zipfile.ZIP_BZIP2)
    forge(here / "long_array.flowemg", bias, [array_header("<f8", (10**9,)), bytes(16)])
    forge(here / "hollow_array.flowemg", "gesture/classes.npy", [array_header("<U0", (10**11,))])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(list(REFUSALS)),
        cwd=here,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("command", REFUSALS)
def test_absurd_input_is_refused_under_a_memory_cap(outcomes, command):
    code, message = outcomes[command]
    assert code == 2
    assert re.search(REFUSALS[command], message), message


@pytest.mark.parametrize(
    ("rate", "channels", "length", "hop"),
    [(10_000, 1024, "3 s", "10 ms"), (10_000, 256, "10 s", "10 s"), (10_000, 8, "5 s", 1)],
)
def test_the_largest_real_uses_are_within_the_limits(rate, channels, length, hop):
    plan = Plan.of(Graph(Input() >> Window(length, hop)), {"input": Spec.of(rate, channels)})
    assert plan.specs["window"].window == flowemg.seconds(length) * rate


def test_a_stream_cannot_grow_past_the_limit_of_columns():
    class Widen(flowemg.Node):
        def setup(self, spec):
            return spec.numbers(["x"] * (limits.MAX_COLUMNS + 1))

    with pytest.raises(FlowemgError, match='"widen": 1,000,001 columns is past'):
        Graph(Input() >> Widen()).runner(1000, 1)


def test_the_limits_hold_for_a_spec_that_a_reader_made():
    stream = Stream.of(Spec(1000, ("x",) * 5000), np.ones((3, 5000)))
    with pytest.raises(FlowemgError, match="5,000 channels is past"):
        flowemg.Run(Graph(Input() >> Window(2)), stream, fast=True).wait()


@pytest.mark.parametrize("channels", ["emg", 2.5, None, 0, []])
def test_channels_are_a_count_or_a_list(channels):
    with pytest.raises(FlowemgError, match="channels = "):
        Spec.of(1000, channels)


def test_a_model_too_large_to_load_is_not_saved(tmp_path, monkeypatch):
    model = flowemg.load(MODEL)
    monkeypatch.setattr(model_file, "MAX_MODEL_BYTES", 1000)
    with pytest.raises(FlowemgError, match=r"m\.flowemg: .* past the limit of 1,000"):
        model.save(tmp_path / "m.flowemg")
    assert list(tmp_path.iterdir()) == []


def test_the_manual_and_the_sources_state_the_same_limits():
    page = (Path(__file__).parents[1] / "docs/limits.md").read_text("utf-8")
    rows = re.findall(r"\| ([\d,]+) \| `(MAX_\w+)` \|", page)
    stated = {name: int(number.replace(",", "")) for number, name in rows}
    assert stated == {name: n for name, n in vars(limits).items() if name.startswith("MAX_")}
    assert describe(ChannelCount).endswith(f" to {limits.MAX_CHANNELS}")
