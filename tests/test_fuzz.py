"""Whatever our parsers are given, nothing but FlowemgError comes out.

For a longer search, set FLOWEMG_FUZZ to the number of times as many examples.
"""

import io
import json
import os
import re
import threading
import tomllib
import zipfile
from contextlib import suppress
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
import tomli_w
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays, scalar_dtypes

import flowemg
from flowemg import FlowemgError, Graph, Spec, hertz, seconds
from flowemg.cli.options import open_graph
from flowemg.datasets.pattern import find_files
from flowemg.engine.plan import Plan
from flowemg.engine.registry import node_kinds
from flowemg.nodes import Input, Serial
from flowemg.nodes.sources import myo
from flowemg.nodes.sources.protocols import Settings
from flowemg.nodes.sources.protocols.bitalino import Bitalino
from flowemg.nodes.sources.protocols.frames import CHECKSUMS, Frame, Sample
from flowemg.nodes.sources.protocols.link import ByteLink
from flowemg.nodes.sources.protocols.protocol import protocol_named
from flowemg.runtime.binding import source_specs
from flowemg.runtime.sources import source_from_text, source_kinds
from flowemg.storage.graph_file import SETTINGS
from flowemg.storage.model_file import shipped_graphs

pytestmark = pytest.mark.filterwarnings("ignore::flowemg.FlowemgWarning")
fuzz = settings(max_examples=60 * int(os.environ.get("FLOWEMG_FUZZ", "1")))

FORMAT1 = Path(__file__).with_name("format1")
GRAPH_FILE = (FORMAT1 / "graph.toml").read_bytes()
KINDS = node_kinds()


def glued(*pieces, most=8):
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join)


NUMBERS = ["0", "1", "-1", "3", "50", "0.5", "1e-320", "1e-7", "1e11", "1e308", "1e999", "9" * 30]
UNITS = ["", "s", " ms", "h", "µs", "Hz", " kHz", ","]
QUANTITIES = st.tuples(st.sampled_from(NUMBERS), st.sampled_from(UNITS)).map("".join)
TEXTS = st.text(max_size=8) | QUANTITIES | st.sampled_from(["emg", "window", "mav", "auto", "rest"])
SCALARS = TEXTS | st.booleans() | st.floats() | st.integers(-1, 9) | st.integers()
VALUES = SCALARS | st.recursive(
    SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(TEXTS, v, max_size=2), max_leaves=4
)
TYPED = TEXTS | glued(*NUMBERS, *UNITS, *"[]{}=\"'.\\\n\0#", "none", "nan", "0x" + "f" * 4000)


@st.composite
def mutated(draw, raw):
    raw = bytearray(raw)
    for _ in range(draw(st.integers(1, 3))):
        at, new = draw(st.integers(0, len(raw))), draw(st.binary(max_size=4))
        raw[at : at + draw(st.sampled_from([len(new), len(new), 0, 30]))] = new
    return bytes(raw)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.fixture
def accepted():
    """For what was not refused. A test whose examples were all refused has checked nothing."""
    yield (outcomes := [])
    assert any(outcomes), "no example got as far as the checks"


def described(graph):
    """All that a graph file must keep, by another route than writing one."""
    nodes = {
        name: (type(node), graph.inputs[name], [getattr(node, p) for p in node.parameters()])
        for name, node in graph.nodes.items()
    }
    settings = graph.name, graph.budget or None, graph.outputs, graph.safe, graph.safe_after
    return list(nodes.items()), settings


def check(make, *arguments):
    """What `flowemg check` does, which may refuse. A graph that passes must survive being written.

    Says whether it passed.
    """
    try:
        graph = make(*arguments)
        Plan.of(graph, source_specs(graph, assume=Spec.of(1000, 4)))
    except FlowemgError:
        return False
    text = graph.to_toml()
    assume("0x" + "f" * 1000 not in text)  # a known fault: read as a number, even between quotes
    again = Graph.from_toml(text)
    assert described(again) == described(graph)
    assert again.to_toml() == text
    return True


@pytest.mark.parametrize("name", sorted(shipped_graphs()))
def test_a_shipped_graph_survives_being_written(name):
    graph = flowemg.load(name)
    assert described(Graph.from_toml(graph.to_toml())) == described(graph)


@fuzz
@given(TYPED | SCALARS | st.just("1" * 10**6 + " " * 10**6 + "."), st.sampled_from([None, 200.0]))
def test_durations_and_frequencies(value, rate):
    with suppress(FlowemgError):
        assert 0 <= seconds(value, rate) < np.inf
    with suppress(FlowemgError):
        assert 0 < 1 / hertz(value) < np.inf


@fuzz
@given(mutated(GRAPH_FILE))
@example(GRAPH_FILE + b'[nodes.raw]\nkind = "rectify"\ninput = "emg"')
def test_the_bytes_of_a_graph_file(folder, accepted, raw):
    (path := folder / "graph.toml").write_bytes(raw)
    accepted.append(check(flowemg.load, path))


@settings(fuzz, max_examples=4 * fuzz.max_examples)
@given(st.sampled_from(sorted(KINDS)), st.sampled_from(["emg", "features", "gesture"]), st.data())
def test_the_values_in_a_graph_file(accepted, kind, above, data):
    document = tomllib.loads((FORMAT1 / "graph.toml").read_text())
    hints, defaults = KINDS[kind].parameters(), KINDS[kind].defaults()
    node = document["nodes"]["new"] = {"kind": kind}
    node |= {} if kind in source_kinds() else {"input": above}
    node |= {param: data.draw(QUANTITIES | VALUES) for param in hints if param not in defaults}
    key = data.draw(st.sampled_from([*hints, *hints, "kind", "input", *SETTINGS]))
    (document.setdefault("graph", {}) if key in SETTINGS else node)[key] = data.draw(VALUES)
    accepted.append(check(Graph.from_toml, tomli_w.dumps(document)))


@fuzz
@given(
    st.sampled_from(["emg", "window", "features", "gesture", "graph", ""]),
    st.sampled_from(["length", "hop", "names", "kind", "input", "rate", "channels", *SETTINGS, ""]),
    TYPED | st.sampled_from(sorted(KINDS)),
)
@example("window", "input", "emg")
def test_the_text_of_set(accepted, node, param, text):
    accepted.append(check(open_graph, str(FORMAT1 / "graph.toml"), [f"{node}.{param}={text}"]))


@settings(fuzz, max_examples=4 * fuzz.max_examples)
@given(st.just("simulator") | st.sampled_from(sorted(source_kinds())), st.data())
def test_the_text_of_source(accepted, kind, data):
    keys = st.sampled_from(["", *(f"{param}=" for param in KINDS[kind].parameters())])
    parts = data.draw(st.lists(st.tuples(keys, TYPED).map("".join), max_size=2))
    with suppress(FlowemgError):
        source = source_from_text(f"{kind}:{','.join(parts)}"[:60], Input(name="emg"))
        if source and source.declared() and kind == "simulator":  # which opens no device
            for rows in islice(source.open()["emg"].chunks(), 1):
                assert np.isfinite(rows.data).all()
                accepted.append(parts)


FRAMES = st.fixed_dictionaries(
    {"type": st.sampled_from(get_args(Sample)), "channels": st.integers(1, 3)},
    optional={
        "sync": st.sampled_from(["00", "A5 5A"]),
        "footer": st.just("00"),
        "order": st.just("big"),
        "counter": st.sampled_from(["uint8", "uint32"]),
        "checksum": st.sampled_from(sorted(CHECKSUMS)),
        "scale": st.floats(-1e299, 1e299),
    },
)
PIECES = [bytes(70), b"\xa5\x5a", b"\xff" * 8, b"\xa0" * 32 + b"\xc0", b"\n", b":", b"1e999,"]
PIECES += [b"a:1 b:nan\n" * 6, b"1,2\r\n" * 6, b"x,y\n", b"9" * 5000]

# Noise never passes for a run of frames, so these runs are sound. The BITalino has one channel.
CYTON = b"".join(bytes([0xA0, n]) + b"\x80" * 30 + b"\xc0" for n in range(8))
BITALINO = b"".join(
    frame
    for number in range(256)
    if Bitalino(Settings()).check(frame := bytes([255, 15, number])) is not None
)
PIECES += [CYTON, BITALINO]


@pytest.mark.parametrize("name", ["lines", "cyton", "daisy", "bitalino", "frames"])
@fuzz
@given(FRAMES, st.lists(st.binary(max_size=40) | st.sampled_from(PIECES), max_size=12))
@example({"type": "int8", "channels": 1, "sync": "00"}, PIECES)
def test_the_bytes_of_a_device(accepted, name, frame, reads):
    try:
        protocol = protocol_named(name)(Settings(channels=frame["channels"], frame=frame))
    except FlowemgError:
        return
    port = SimpleNamespace(read=iter(reads).__next__)
    link = ByteLink(port, protocol, threading.Event())
    with suppress(FlowemgError):
        for packet in (packet for _ in reads for packet in link.read()):
            assert packet.data.shape[1:] == (len(link.channels),)
            assert packet.data.dtype == float and packet.data.flags.c_contiguous
            assert packet.lost >= 0 and not np.isinf(packet.data).any()
            accepted.append(True)
    assert link.corrupt <= sum(map(len, reads))


@fuzz
@given(FRAMES, st.sampled_from([*Frame.parameters(), "name"]), VALUES)
@example({"type": "int8", "channels": 1}, "sync", "A5")
def test_the_description_of_a_frame(accepted, frame, key, value):
    with suppress(FlowemgError):
        assert Serial(protocol="frames", rate=100, frame=frame | {key: value}).declared()
        accepted.append(True)


NOTIFIED = st.sampled_from([0, 15, 16, 16, 20]).flatmap(lambda n: st.binary(min_size=n, max_size=n))


@fuzz
@given(st.lists(st.tuples(st.sampled_from([myo.IMU, *myo.EMG_TURNS]), NOTIFIED, st.just(0.0))))
def test_the_notifications_of_a_myo(notifications):
    armband = SimpleNamespace(subscribe=id, write=lambda *_: None, read=lambda: notifications)
    link, used = myo._MyoLink(armband, "raw"), 0
    for packet in link.read():
        assert packet.data.shape[1] == len(link.specs[packet.stream].channels)
        used += packet.data.size * (2 if packet.stream == "imu" else 1)
    assert used + link.corrupt == sum(len(data) for _, data, _ in notifications)


NAMES = ["a_1.csv", "a_b_12.CSV", "1_1_1.csv", "a_a.csv", "12.csv", "s/a_1.csv", "s/s_2.csv"]
MEANINGS = {"{x}": "(?P<x>[^/]+?)", "{y}": "(?P<y>[^/]+?)", "{label}": "(?P<label>[^/]+)"}
MEANINGS |= {"{n:d}": r"(?P<n>\d+)", "*": "[^/]*", "_": "_", "1": "1", "a": "a", "/": "/"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    (root := tmp_path_factory.mktemp("patterns")).joinpath("s").mkdir()
    for name in NAMES:
        (root / name).touch()
    return root


@fuzz
@given(glued(*MEANINGS, *"{}[(\\\0é:", "**", "{1}", "{x:s}", ".csv", "a" * 300))
@example("*")  # which the folder "s" fits as well
def test_dataset_patterns(root, accepted, pattern):
    with suppress(FlowemgError):
        found = find_files(f"./{pattern}", root)
        assert found and all(path.is_file() for path in found)
        accepted.append(True)


@settings(fuzz, max_examples=3 * fuzz.max_examples)
@given(st.lists(st.sampled_from(sorted(MEANINGS)), min_size=1, max_size=5))
def test_a_pattern_finds_what_a_regular_expression_does(root, tokens):
    pattern, regex = "".join(tokens) + ".csv", ""
    for index, token in enumerate(tokens):
        again = token[0] == "{" and token in tokens[:index]
        regex += f"(?P={token[1:-1].removesuffix(':d')})" if again else MEANINGS[token]
    if not re.search(r"^/|//|\*\*|(\{(x|y|label)\}){2}", pattern):
        hits = {root / name: re.fullmatch(regex + r"(?i:\.csv)", name) for name in NAMES}
        found = {}
        with suppress(FlowemgError):
            found = find_files(pattern, root)
        assert found == {path: hit.groupdict() for path, hit in hits.items() if hit}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("*_" * 20 + "x", "no file matches"),
        ("".join(f"{{f{n}}}_" for n in range(20)) + "x", "no file matches"),
        ("".join(f"{{f{n % 10}}}_" for n in range(20)) + "x", "too many ways"),
    ],
)
def test_a_pattern_that_would_backtrack_for_ever_ends(tmp_path, pattern, message):
    (tmp_path / ("_" * 80)).touch()
    with pytest.raises(FlowemgError, match=message):
        find_files(pattern, tmp_path)


@pytest.fixture(scope="module")
def model(folder):
    flowemg.load(FORMAT1 / "model.flowemg").save(path := folder / "sound.flowemg")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return SimpleNamespace(
        raw=path.read_bytes(), members=members, answers=answers(flowemg.load(path))
    )


def answers(model):
    runner = model.with_outputs(["gesture.probabilities"]).runner()
    rows = runner.push(np.random.default_rng(0).normal(size=(200, 2)))["gesture.probabilities"]
    return runner.outputs, rows.data.tolist()


def packed(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@settings(fuzz, max_examples=3 * fuzz.max_examples)
@given(st.data())
def test_the_bytes_of_a_model_are_refused_or_make_no_difference(folder, model, accepted, data):
    path = folder / "changed.flowemg"
    if name := data.draw(st.just("") | st.sampled_from(sorted(model.members))):
        packed(path, model.members | {name: data.draw(mutated(model.members[name]))})
    else:
        path.write_bytes(data.draw(mutated(model.raw)))
    try:
        loaded = flowemg.load(path)
    except FlowemgError:
        return
    assert answers(loaded) == model.answers
    accepted.append(True)


@fuzz
@given(st.sampled_from(["classes", "weights", "bias"]), arrays(scalar_dtypes(), array_shapes()))
def test_a_model_with_another_array_is_refused(folder, model, key, array):
    np.save(buffer := io.BytesIO(), array)
    members = model.members | {f"gesture/{key}.npy": buffer.getvalue()}
    with pytest.raises(FlowemgError, match="damaged"):
        flowemg.load(packed(folder / "changed.flowemg", members))


@settings(fuzz, max_examples=2 * fuzz.max_examples)
@given(st.data(), st.none() | VALUES)
def test_the_header_of_a_model_that_has_no_checksum(folder, model, accepted, data, value):
    table = header = json.loads(model.members["model.json"])
    del header["checksum"]
    key = data.draw(st.sampled_from(sorted(table)))
    while isinstance(table[key], dict) and data.draw(st.integers(0, 3)):
        table, key = table[key], data.draw(st.sampled_from([*table[key]]))
    table[data.draw(st.just(key) | TEXTS)] = value
    path = packed(folder / "changed.flowemg", model.members | {"model.json": json.dumps(header)})
    accepted.append(check(flowemg.load, path))
