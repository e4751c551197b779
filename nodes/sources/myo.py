"""The Myo armband. Its constants are those of Thalmic Labs' myohw.h."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import ClassVar, Literal

import numpy as np

from flowemg import Array, Device, FlowemgError, Link, Packet, Spec

from .bluetooth import Peripheral, find, scan

SERVICE, COMMANDS, IMU, *EMG_TURNS = (
    f"d506{short:04x}-a904-deb9-4748-2c7f4a124842"
    for short in (0x0001, 0x0401, 0x0402, 0x0105, 0x0205, 0x0305, 0x0405)
)
NEVER_SLEEP, NORMAL_SLEEP = bytes([9, 1, 1]), bytes([9, 1, 0])
SEND = {"filtered": bytes([1, 3, 2, 1, 0]), "raw": bytes([1, 3, 3, 1, 0])}
SEND_NOTHING = bytes([1, 3, 0, 0, 0])

EMG_BYTES = 16
EMG_ROWS = 2
IMU_BYTES = 20
IMU_COUNTS = {
    **{f"quat_{axis}": 16384.0 for axis in "wxyz"},
    **{f"accel_{axis}": 2048.0 for axis in "xyz"},
    **{f"gyro_{axis}": 16.0 for axis in "xyz"},
}
"""Each channel's counts per unit: of a unit quaternion, g, and degrees per second."""
SPECS = {"emg": Spec.of(200, 8), "imu": Spec.of(50, IMU_COUNTS)}


def decode_emg(data: bytes) -> Array:
    """The two rows of counts in an EMG notification."""
    return np.frombuffer(data, np.int8).reshape(EMG_ROWS, -1).astype(np.float64)


def decode_imu(data: bytes) -> Array:
    """The one row in an IMU notification."""
    # The header says big-endian, but pyomyo and Open-Myo both read little-endian.
    return np.array([np.frombuffer(data, "<i2") / [*IMU_COUNTS.values()]])


class Myo(Device):
    """A Myo armband, over the computer's own Bluetooth adapter.

    Its stream "emg" has 8 channels of counts at 200 Hz. A second node with the same parameters and
    `stream = "imu"` shares the link, and gives at 50 Hz the orientation as a quaternion, the
    acceleration in g and the rotation in degrees per second. The armband is kept awake while it is
    connected. It sends no counter, so its losses are an estimate.

    >>> Myo() >> Window("200 ms", hop="50 ms") >> Features(["mav"]) >> Lda()
    """

    address: str | None = None
    """The armband's address or name; by default the only one near."""
    mode: Literal["filtered", "raw"] = "filtered"
    """Whether the armband filters mains hum out of the EMG."""

    argument: ClassVar[str] = "address"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._wanted = self.address

    def declared(self) -> Spec:
        return SPECS.get(self.stream or self.name, SPECS["emg"])

    def connect(self, expected: Spec | None, stop: threading.Event) -> Link:
        armband = find(self.kind, self._wanted, SERVICE, "Myo", stop)
        self._wanted = armband.address  # a run never moves on to somebody else's arm
        return _MyoLink(Peripheral(armband, stop), self.mode)

    @classmethod
    def discover(cls, seconds: float) -> Mapping[str, str]:
        armbands = (advert for advert in scan(seconds) if SERVICE in advert.services)
        return {f"{cls.kind}:{armband.address}": str(armband) for armband in armbands}


class _MyoLink(Link):
    specs = SPECS
    counter = EMG_ROWS * len(EMG_TURNS)  # the characteristics take turns, which shows short losses

    def __init__(self, armband: Peripheral, mode: str) -> None:
        self._armband = armband
        self._turn: int | None = None
        try:
            for characteristic in (*EMG_TURNS, IMU):  # first, or early turns would seem lost
                armband.subscribe(characteristic)
            armband.write(COMMANDS, NEVER_SLEEP)
            armband.write(COMMANDS, SEND[mode])
        except FlowemgError:
            self.close()
            raise

    def read(self) -> Sequence[Packet]:
        packets = []
        for characteristic, data, arrived in self._armband.read():
            if len(data) != (IMU_BYTES if characteristic == IMU else EMG_BYTES):
                self.corrupt += len(data)
            elif characteristic == IMU:
                packets.append(Packet(decode_imu(data), "imu", arrived=arrived))
            else:
                turn = EMG_TURNS.index(characteristic)
                skipped = 0 if self._turn is None else (turn - self._turn - 1) % len(EMG_TURNS)
                packets.append(Packet(decode_emg(data), lost=skipped * EMG_ROWS, arrived=arrived))
                self._turn = turn
        return packets

    def close(self) -> None:
        with suppress(FlowemgError):
            self._armband.write(COMMANDS, NORMAL_SLEEP)
            self._armband.write(COMMANDS, SEND_NOTHING)
        self._armband.close()
