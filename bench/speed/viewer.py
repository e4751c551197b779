"""What the live view costs the engine, and how smoothly its page scrolls."""

import multiprocessing
import os
import shutil
import socket
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

import flowemg
from flowemg.view import Viewer

from .contenders import RATE

MAX_RATIO = 1.5
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
FRAME_TIMES = """seconds => new Promise(done => {
    const times = [], frame = time =>
        time - (times[0] ?? time) > 1000 * seconds ? done(times)
            : (times.push(time), requestAnimationFrame(frame));
    requestAnimationFrame(frame);
})"""


def workload(channels):
    """`time_domain`, trained, and noise without end for it."""
    random = np.random.default_rng(0)
    holds = [gain * random.normal(size=(2 * RATE, channels)) for gain in (1, 2)]
    dataset = flowemg.Dataset.from_arrays(holds, rate=RATE, labels=["weak", "strong"])

    def chunks():
        for start in range(0, 3600 * RATE, 2 * RATE):
            yield flowemg.Chunk(random.permutation(holds[0]), (start + np.arange(2 * RATE)) / RATE)

    model = flowemg.train(flowemg.load("time_domain"), dataset)
    return model, flowemg.Stream(flowemg.Spec.of(RATE, channels), chunks)


def connected(url):
    address = urlsplit(url)
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.connect((address.hostname, address.port))
    client.sendall(f"GET /events HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
    return client


def read_on(url):
    with connected(url) as client:
        while client.recv(1 << 16):
            pass


@contextmanager
def reader(url):
    process = multiprocessing.get_context("spawn").Process(target=read_on, args=(url,))
    process.start()
    try:
        yield
    finally:
        process.terminate()
        process.join()


def paced(work, seconds, viewer):
    """For each cycle, µs from waking until the decision is out, and until the thread is free."""
    run = flowemg.Run(*work, duration=f"{seconds} s")
    if viewer:
        viewer.watch(run)
    delivered, free, cycles = [], [], run.feed.cycles

    def timed(*args):
        for cycle in cycles(*args):
            yield cycle
            free.append(flowemg.now() - run.woke)

    run.feed.cycles = timed
    for _ in run:
        delivered.append(flowemg.now() - run.woke)
    return 1e6 * np.array([delivered[: len(free)], free])


def cost(viewer, turns):
    work = workload(8)
    with reader(viewer.url):
        pairs = [(paced(work, 2, None), paced(work, 2, viewer)) for _ in range(turns)]
    alone, watched = (np.median(np.hstack(side), axis=1) for side in zip(*pairs, strict=True))
    names = "until the decision is out", "with the hand-over to the view that follows"
    for name, before, after in zip(names, alone, watched, strict=True):
        met = "met" if after / before <= MAX_RATIO else "**missed**"
        yield (
            f"- Paced W1, median {name}: {before:.0f} µs alone and {after:.0f} µs with a viewer "
            f"and a client, {after / before:.2f}× (at most {MAX_RATIO}×: {met})."
        )


def megabytes(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def never_read(viewer, work, seconds):
    run = flowemg.Run(*work, duration=f"{seconds} s")
    viewer.watch(run)
    with connected(viewer.url):
        sizes = [(megabytes(os.getpid()), megabytes(viewer.pid)) for _ in run]
    alone = flowemg.Run(*work, duration=f"{seconds} s", fast=True)
    alone.wait()
    # By half time the server holds the few seconds that a page shows.
    engine, server = zip(sizes[len(sizes) // 2], sizes[-1], strict=True)
    return (
        f"- A client that never reads, 64 channels for {seconds} s: {run.totals()['lost']} samples "
        f"lost, {run.decisions} of {alone.decisions} decisions. Over the second half the engine "
        f"went from {engine[0]:.1f} to {engine[1]:.1f} MB, and the server from {server[0]:.1f} to "
        f"{server[1]:.1f} MB."
    )


def frame_rate(viewer, work, seconds):
    if not (chromium := shutil.which("chromium")):
        return "- The frame rate needs Chromium."
    from playwright.sync_api import sync_playwright

    run = flowemg.Run(*work)
    viewer.watch(run)
    with ExitStack() as stack:
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        stack.callback(browser.close)
        stack.enter_context(run)
        page = browser.new_page(viewport={"width": 1400, "height": 1100})
        page.goto(viewer.url)
        page.wait_for_selector("#signals canvas")
        time.sleep(1)
        steps = np.diff(page.evaluate(FRAME_TIMES, seconds))
    return (
        f"- The page at 64 channels and {RATE} Hz, in headless Chromium with no GPU: "
        f"{1e3 / steps.mean():.0f} frames a second; the longest took {steps.max():.0f} ms."
    )


def report(quick: bool) -> str:
    wide = workload(64)
    with Viewer(0) as viewer:
        lines = [*cost(viewer, 1 if quick else 3), frame_rate(viewer, wide, 1 if quick else 5)]
        if Path("/proc/self/statm").exists():
            lines.append(never_read(viewer, wide, 2 if quick else 16))
    return "## The live view\n\nOn simulated noise:\n\n" + "\n".join(lines)
