import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from flowemg.base.clock import using
from tests.lab import Gate, ManualClock, SkippingClock

# Before anything loads liblsl, here or in a child process: its defaults broadcast.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg").resolve(strict=True))
# No test may scan on the machine's own Bluetooth.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent/bus"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder that holds the public data sets."""
    folder = os.environ.get("FLOWEMG_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data sets: set FLOWEMG_DATA (see docs/accuracy.md)")
    return Path(folder).resolve()


@pytest.fixture
def clock():
    """In place of the clock of live runs, one that moves only when the test moves it.

    Not for LSL, whose clock is compared with this one once for the whole process.
    """
    with using(manual := ManualClock()):
        yield manual


@pytest.fixture
def skipping_clock():
    """In its place, one on which a file plays at its own pace and takes no real time to."""
    with using(skipping := SkippingClock()):
        yield skipping


@pytest.fixture
def gate(clock):
    """Shut at first. It lets go of any thread that it still holds when the test ends."""
    yield (shut := Gate())
    shut.open()


@pytest.fixture
def uncovered_children(monkeypatch):
    """For processes with a limit on file size, in which coverage could not write its data."""
    monkeypatch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("FLOWEMG_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"must not be skipped: {report.longrepr}"
    return report
