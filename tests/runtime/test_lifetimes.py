"""However a run begins or ends, all that it opened is closed, or is named in a warning."""

import gc
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pytest

from flowemg import FlowemgError, FlowemgWarning, Graph, Node, Run, Spec, Stream
from flowemg.nodes import File, Input
from tests.lab import START, Call, Hook, Motor, Scripted, flowemg_threads, play, raising, until

SAFE = -1.0


@pytest.fixture
def said(recwarn):
    """Gives the warnings so far, from any thread, that hold some words."""
    return lambda words: [
        str(w.message) for w in recwarn if w.category is FlowemgWarning and words in str(w.message)
    ]


@pytest.fixture
def threads():
    """Gives the names of flowemg's threads that have started in this test, and not ended."""
    before = flowemg_threads()
    return lambda: sorted(thread.name for thread in flowemg_threads() - before)


def test_a_device_that_hangs_up_in_connecting_is_given_up_at_its_time_out(clock, threads):
    device = Scripted(name="emg", timeout="1 s", on_connect=raising(EOFError("no reply")))
    clock.settle(making := Call(Run, Graph(device)))
    clock.advance(0.999)
    assert making.is_alive()
    clock.advance(0.002)
    with pytest.raises(FlowemgError, match=r'node "emg": it hung up \(no reply\)'):
        making.result()
    assert threads() == []


def test_a_connect_that_never_returns_is_given_up_at_its_time_out(clock, gate, said, threads):
    device = Scripted(name="emg", timeout="1 s", on_connect=gate)
    clock.settle(making := Call(Run, Graph(device)))
    clock.advance(1.499)  # it has half a second more in which to give a reason of its own
    clock.advance(0.002)
    clock.advance(0.599)  # and then as long as any driver has to return
    assert making.is_alive()
    clock.advance(0.002)
    with pytest.raises(FlowemgError, match=r'node "emg": it did not answer within 1 s.*timeout='):
        making.result()
    assert said('"emg" is not closed yet')
    gate.open()
    clock.settle()
    assert (device.calls, threads()) == (["connect", "close"], [])


@pytest.mark.parametrize("how", ["stopped", "dropped", "dropped in a cycle"])
def test_a_run_that_never_starts_closes_all_and_replaces_no_file(tmp_path, clock, threads, how):
    files = [tmp_path / "out.csv", tmp_path / "sink.csv"]
    for file in files:
        file.write_text("precious")
    device, motor = Scripted(), Motor()
    run = Run(Graph(device >> motor >> File(files[1])), out=files[0])
    play(clock, 0.02, device)
    assert (device.calls, motor.calls) == (["connect"], ["open"])
    if how == "stopped":
        run.stop()
    else:
        run.itself = run if how == "dropped in a cycle" else None
        del run
        gc.collect()
    assert (device.calls, motor.calls) == (["connect", "close"], ["open", "close, failed"])
    assert (motor.heard, threads()) == ([], [])
    assert {file: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(
        files, "precious"
    )


def test_a_sink_that_fails_to_open_closes_the_device_and_earlier_sinks(clock, threads):
    device, first, last = Scripted(), Motor(name="first"), Motor(name="last")
    broken = Motor(name="broken", on_open=raising(OSError("no such port")))
    with pytest.raises(FlowemgError, match='node "broken": it failed with OSError: no such port'):
        Run(Graph(device >> first >> broken >> last))
    assert (device.calls, first.calls) == (["connect", "close"], ["open", "close, failed"])
    assert (broken.calls, last.calls, threads()) == ([], [], [])


def test_a_stuck_sink_is_named_and_is_closed_when_it_returns(clock, gate, said, threads):
    device, motor = Scripted(), Motor(on_send=gate)
    with Run(Graph(device >> motor)) as run:
        play(clock, 0.02, device)
        run.stop()
        clock.advance(0.299)
        assert not said("not closed")
        clock.advance(0.002)
    assert said('The sink "motor" is not closed yet')
    assert (device.calls, motor.calls) == (["connect", "close"], ["open"])  # not beside `send`
    gate.open()
    until(lambda: motor.calls[1:])
    assert (motor.calls, threads()) == (["open", "close"], [])


@pytest.mark.parametrize("hanging", ["read", "close"])
def test_a_link_that_hangs_is_named_and_is_closed_when_it_returns(
    clock, gate, said, threads, hanging
):
    device, motor = Scripted(name="emg", on_close=gate if hanging == "close" else None), Motor()
    with Run(Graph(device >> motor)) as run:
        if hanging == "read":
            device.put(gate)
        clock.settle()
        run.stop()
        clock.advance(0.599)
        assert gate.has_held and not said("not closed")
        clock.advance(0.002)
    assert len(said('"emg" is not closed yet')) == 1
    assert (device.calls, motor.calls) == (["connect"], ["open", "close"])
    gate.open()
    clock.settle()
    assert (device.calls, threads()) == (["connect", "close"], [])


@pytest.mark.parametrize("kind", [OSError, FlowemgError, RuntimeError])
def test_a_link_that_fails_to_close_is_named(clock, said, threads, kind):
    device, motor = Scripted(name="emg", on_close=raising(kind("it is jammed"))), Motor()
    with Run(Graph(device >> motor)):
        play(clock, 0.02, device)
    (warning,) = said("it is jammed")
    assert '"emg"' in warning and "not be closed" in warning
    assert (motor.heard, motor.calls, threads()) == (list(range(20)), ["open", "close"], [])


def test_a_block_over_a_node_that_hangs_ends_safe_and_closed(clock, gate, said, threads):
    device, motor = Scripted(), Motor()
    # No deadline of the sink's own passes here, so the safe value can come only from the end.
    graph = Graph(device >> Hook(gate) >> motor, safe={"hook": SAFE}, safe_after="1 min")
    gate.open()
    run = Run(graph).__enter__()
    play(clock, 0.01, device)
    gate.shut()
    play(clock, 0.01, device)
    clock.advance(1.999)
    leaving = Call(run.__exit__, None, None, None)
    until(lambda: clock.readings[leaving] >= 2 or not leaving.is_alive())
    assert leaving.is_alive() and not said("has not returned")
    clock.advance(0.002)
    leaving.result()
    assert said("A node has not returned")
    assert motor.heard == [*range(10), SAFE]
    assert (device.calls, motor.calls) == (["connect", "close"], ["open", "close"])
    assert threads() == ["flowemg run"]
    gate.open()
    clock.settle()
    assert (motor.heard[10:], motor.calls, threads()) == ([SAFE], ["open", "close"], [])


@pytest.mark.parametrize("in_a_block", [False, True], ids=["loop", "block"])
@pytest.mark.parametrize(
    ("end", "error", "closed"),
    [
        ("the source ends", None, "close"),
        ("the duration ends", None, "close"),
        ("stop", None, "close"),
        ("break", None, "close"),
        ("the body raises", LookupError, "close"),
        ("Ctrl-C in the body", KeyboardInterrupt, "close"),
        ("Ctrl-C in a node", KeyboardInterrupt, "close"),
        ("a node raises", FlowemgError, "close, failed"),
        ("a sink raises", FlowemgError, "close, failed"),
        ("the driver raises", FlowemgError, "close, failed"),
    ],
)
def test_no_thread_outlasts_a_run(tmp_path, clock, threads, in_a_block, end, error, closed):
    node_errors = {"a node raises": LookupError, "Ctrl-C in a node": KeyboardInterrupt}
    link_errors = {"the source ends": EOFError, "the driver raises": LookupError}
    device, motor = Scripted(), Motor()
    hook = Hook(lambda: motor.heard and end in node_errors and raising(node_errors[end])())
    sink = Motor(name="other", on_send=raising(LookupError) if end == "a sink raises" else None)
    files = {"out": tmp_path / "out.csv", "record": tmp_path / "r"}
    run = Run(Graph(device >> hook >> motor >> sink), duration="50 ms", **files)
    assert {"flowemg scripted", "flowemg motor", "flowemg out"} < set(threads())
    play(clock, 0.01, device)
    with pytest.raises(error) if error else nullcontext(), run if in_a_block else nullcontext():
        for _ in run:
            clock.settle()
            if end == "break":
                break
            if end in ("the body raises", "Ctrl-C in the body"):
                raise error
            if end == "stop":
                run.stop()
            if end in link_errors:
                device.put(link_errors[end]())
            play(clock, 0.01, device)
    assert (clock.time >= START + 0.049) == (end == "the duration ends")
    assert threads() == []
    assert (device.calls, motor.calls) == (["connect", "close"], ["open", closed])
    assert files["out"].exists() == (closed == "close")
    assert gc.get_freeze_count() == 0


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_the_heap_stays_frozen_until_the_last_of_two_runs_ends(clock, first_to_end):
    with Run(Graph(Scripted())) as one, Run(Graph(Scripted())) as other:
        clock.settle()
        first = (one, other)[first_to_end]
        first.stop()
        first.wait()
        assert gc.get_freeze_count() > 0
    assert gc.get_freeze_count() == 0


class Adapts(Node):
    """Counts each row in two places, between which it can be held."""

    gate: object

    def reset(self):
        self.counts = np.zeros(2)

    def process(self, chunk):
        self.counts[0] += len(chunk)
        if chunk.times[0] >= START:
            self.gate()
        self.counts[1] += len(chunk)
        return chunk

    def adapted(self):
        return {"counts": self.counts.copy()}


def test_the_model_of_a_background_run_is_never_from_within_a_cycle(clock, gate):
    def is_in_model(thread):
        frame = sys._current_frames().get(thread.ident)
        return frame is not None and frame.f_code.co_name == "model"

    device = Scripted()
    with Run(Graph(Input() >> Adapts(gate)), device) as run:
        play(clock, 0.01, device)
        asking = Call(run.runner.model)
        until(lambda: is_in_model(asking) or not asking.is_alive())
        clock.settle()
        had_waited = gate.has_held and asking.is_alive()
        gate.open()
        model = asking.result()
    assert had_waited
    assert model.nodes["adapts"].learned["counts"].tolist() == [10, 10]


RAMP = Stream.of(Spec.of(1000, 1), np.arange(200_000))


@pytest.mark.parametrize("fast", [False, True])
def test_a_run_from_a_file_that_is_stopped_gives_up_on_a_stuck_sink(clock, gate, said, fast):
    motor = Motor(on_send=gate, queue=1)
    run = Run(Graph(Input() >> motor), RAMP, fast=fast)
    playing = Call(run.wait)
    until(lambda: gate.has_held)
    run.stop()
    until(lambda: clock.spend(0.1) or not playing.is_alive())
    playing.result()
    assert said('"motor" is not closed yet') and motor.calls == ["open"]
    gate.open()
    until(lambda: motor.calls == ["open", "close"])


def test_a_loop_over_a_block_whose_node_hangs_ends_when_it_is_stopped(clock, gate, said):
    device = Scripted()
    run = Run(Graph(device >> Hook(gate)))

    def block():
        with run:
            run.wait()

    waiting = Call(block)
    device.send(10)
    until(lambda: gate.has_held)
    run.stop()
    until(lambda: clock.spend(0.1) or not waiting.is_alive())
    assert said("A node has not returned")
    until(lambda: device.calls[-1] == "close")


def test_a_sink_that_is_slow_to_close_is_named_and_waited_for(monkeypatch, said):
    class Slow(Motor):
        def close(self, failed):
            until(lambda: said('Waiting for the sink "slow" to close'))
            super().close(failed)

    monkeypatch.setattr("flowemg.runtime.sink_worker.STUCK_AFTER", 0.01)
    Run(Graph(Input() >> (sink := Slow())), RAMP, fast=True).wait()
    assert sink.calls == ["open", "close"]


def test_a_run_that_never_starts_leaves_its_folder_free(tmp_path):
    Run(Graph(Input()), RAMP, record=tmp_path / "take").stop()
    assert list(tmp_path.iterdir()) == []


def test_it_removes_nothing_that_others_put_in_that_folder(tmp_path):
    run = Run(Graph(Input() >> Hook()), RAMP, record=tmp_path)
    (notes := tmp_path / "notes.txt").write_text("precious")
    run.stop()
    assert list(tmp_path.iterdir()) == [notes]


@pytest.mark.parametrize(("seconds", "fails_safe"), [(4, None), (100, False)])
def test_a_run_from_a_file_that_is_stopped_still_waits_for_a_slow_sink(
    clock, monkeypatch, seconds, fails_safe
):
    def slowly():
        run.stop()
        clock.spend(seconds)
        looks = clock.readings[threading.main_thread()]
        until(lambda: clock.readings[threading.main_thread()] > looks + 1)  # it has seen that

    monkeypatch.setattr(Motor, "fails_safe", fails_safe)
    motor = Motor(on_send=slowly)
    run = Run(Graph(Input() >> motor), RAMP, fast=True)
    run.wait()
    assert (len(motor.heard), motor.calls) == (run.decisions, ["open", "close"])
