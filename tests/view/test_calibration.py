"""A whole calibration in a real browser."""

import subprocess
import sys

import numpy as np

import flowemg
from flowemg.nodes import Simulator

CLASSES = ["rest", "<img onerror=alert(1) src=x>"]


def test_a_calibration_in_the_page_ends_in_a_good_model(page, tmp_path):
    line = "calibrate gestures --source simulator:rate=1000Hz -o me.flowemg --view --port 0"
    line += " --repetitions 2 --hold 2s --rest 1s --classes"
    command = [sys.executable, "-m", "flowemg", *line.split(), ",".join(CLASSES)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        try:
            page.goto(process.stdout.readline().split()[-1])
            panel = page.locator("#calibration")
            panel.get_by_role("button", name="Pause").click()
            panel.get_by_role("button", name="Go on").click()
            panel.get_by_text("1 of 4 holds done").wait_for()
            panel.get_by_role("button", name="Redo").click()
            panel.get_by_text("again, as you asked").wait_for()
            panel.get_by_role("heading", name=f"Now: {CLASSES[1]}").wait_for()
            panel.get_by_text("Accuracy on held-out repetitions").wait_for()
            page.locator("#decision").get_by_text(CLASSES[1]).wait_for()
            assert page.locator("img").count() == 0
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0

    emg = Simulator(rate=1000, classes=CLASSES, seed=7, duration="24 s").open()["emg"].read()
    decided = flowemg.load(tmp_path / "me.flowemg").runner().push(emg.data)["gesture"]
    assert (decided.data == np.array(CLASSES)[(decided.times // 3).astype(int) % 2]).mean() > 0.9
