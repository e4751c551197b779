"""Bluetooth Low Energy through bleak, as the blocking calls that a reader thread needs."""

from __future__ import annotations

import asyncio
import functools
import queue
import sys
import threading
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from flowemg import FlowemgError, UnavailableError, now

if TYPE_CHECKING:
    from bleak.backends.characteristic import BleakGATTCharacteristic
    from bleak.backends.device import BLEDevice

SCAN_SECONDS = 2.0
"""Long enough to hear every device that is near, before one is taken to be the only one."""
CONNECT_SECONDS = 15.0
REPLY_SECONDS = 5.0
POLL_SECONDS = 0.05

NO_BUS = (
    "Bluetooth needs the system's D-Bus, which is not running. Start it with `sudo systemctl "
    "start dbus bluetooth`; in a container, mount the host's /run/dbus."
)
NO_BLUEZ = (
    "the Bluetooth service, BlueZ, is not running. Install the package bluez, and start it with "
    "`sudo systemctl start bluetooth`."
)
NO_ADAPTER = (
    "there is no Bluetooth Low Energy adapter. Plug in one for Bluetooth 4.0 or later; the Myo's "
    "own dongle is not one."
)
SWITCHED_OFF = "Bluetooth is switched off. Switch it on" + (
    " with `rfkill unblock bluetooth` and `bluetoothctl power on`."
    if sys.platform == "linux"
    else " in the system's settings."
)
NO_PERMISSION = "there is no permission to use Bluetooth. " + (
    "Run `sudo usermod -aG bluetooth $USER`, and log in again."
    if sys.platform == "linux"
    else "Allow it for this program in the system's privacy settings."
)

T = TypeVar("T")


class Advert(NamedTuple):
    """A device that was heard in a scan."""

    device: BLEDevice
    address: str
    name: str
    services: Sequence[str]
    strength: int

    def __str__(self) -> str:
        return f"{self.name or 'no name'}, {self.strength} dBm"


class Notification(NamedTuple):
    characteristic: str
    data: bytes
    arrived: float


def scan(seconds: float, stop: threading.Event | None = None, until: str = "") -> list[Advert]:
    """The devices that advertise, nearest first. Hearing the address `until` ends it early."""
    from bleak import BleakScanner

    async def listen() -> list[Advert]:
        async with _radio().lock, BleakScanner() as scanner:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for device, _ in scanner.advertisement_data():
                        if device.address.lower() == until.lower():
                            break
        return [
            Advert(d, d.address, a.local_name or d.name or "", a.service_uuids, a.rssi)
            for d, a in scanner.discovered_devices_and_advertisement_data.values()
        ]

    heard = _call(listen(), seconds + 2 * CONNECT_SECONDS, stop)  # it may have to wait its turn
    return sorted(heard, key=lambda advert: -advert.strength)


def find(kind: str, wanted: str | None, service: str, what: str, stop: threading.Event) -> Advert:
    """The one device with the `wanted` address or name; without one, with the `service`."""
    heard = scan(SCAN_SECONDS, stop, until=wanted or "")
    usual = [advert for advert in heard if service in advert.services]
    named = [a for a in heard if wanted and wanted.lower() in (a.address.lower(), a.name.lower())]
    matches = named if wanted else usual

    def choices(adverts: Sequence[Advert]) -> str:
        return "; ".join(sorted(f"--source {kind}:{a.address} ({a.name})" for a in adverts))

    if len(matches) > 1:
        raise FlowemgError(f"{len(matches)} devices could be meant. Pick one: {choices(matches)}.")
    if not matches:
        missing = f'Bluetooth device "{wanted}"' if wanted else what
        others = f"Near are: {choices(usual)}." if usual else "`flowemg devices` lists what is."
        raise UnavailableError(
            f"no {missing} is near. Wake it, and disconnect it from anything else, this "
            f"computer's Bluetooth settings included. {others}"
        )
    return matches[0]


class Peripheral:
    """A connection to one device. Its calls give up soon after `stop` is set."""

    def __init__(self, advert: Advert, stop: threading.Event) -> None:
        from bleak import BleakClient

        self._address = advert.address
        self._stop = stop
        self._inbox: queue.SimpleQueue[Notification] = queue.SimpleQueue()

        async def connect() -> BleakClient:
            client = BleakClient(advert.device, timeout=CONNECT_SECONDS)
            async with _radio().lock:
                await client.connect()
            return client

        self._client = _call(connect(), 2 * CONNECT_SECONDS, stop)

    def subscribe(self, uuid: str) -> None:
        def keep(_: object, data: bytearray) -> None:
            self._inbox.put(Notification(uuid, bytes(data), now()))

        characteristic = self._characteristic(uuid, "notify", "indicate")
        _call(self._client.start_notify(characteristic, keep), REPLY_SECONDS, self._stop)

    def write(self, uuid: str, data: bytes) -> None:
        """Send bytes. Once `stop` is set it still tries briefly, so that a device can be reset."""
        characteristic = self._characteristic(uuid, "write", "write-without-response")
        confirmed = "write" in characteristic.properties
        size = characteristic.max_write_without_response_size

        async def send() -> None:
            for start in range(0, len(data), size):
                await self._client.write_gatt_char(
                    characteristic, data[start : start + size], confirmed
                )

        _call(send(), REPLY_SECONDS, self._stop, grace=2 * POLL_SECONDS)

    def read(self) -> list[Notification]:
        """What has come, as soon as anything has."""
        try:
            first = self._inbox.get(timeout=2 * POLL_SECONDS)
        except queue.Empty:
            if self._client.is_connected:
                return []
            raise UnavailableError(f"the link to {self._address} was lost.") from None
        return [first, *(self._inbox.get() for _ in range(self._inbox.qsize()))]

    def close(self) -> None:
        # Once asked, the system finishes disconnecting by itself, which can take it seconds.
        with suppress(FlowemgError):
            _call(self._client.disconnect(), REPLY_SECONDS, self._stop, grace=2 * POLL_SECONDS)

    def _characteristic(self, uuid: str, *abilities: str) -> BleakGATTCharacteristic:
        from bleak.uuids import normalize_uuid_str

        with _translated_errors():
            offered = self._client.services.characteristics.values()
        able = {c.uuid: c for c in offered if set(abilities) & set(c.properties)}
        with suppress(KeyError, ValueError):
            return able[normalize_uuid_str(uuid)]
        fix = f"These can: {', '.join(able)}." if able else "It has none that can."
        raise FlowemgError(
            f'{self._address} has no characteristic "{uuid}" that can {abilities[0]}. {fix}'
        )


class _Radio:
    """The process's one event loop for bleak, which is not made to run in several."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self.lock = asyncio.Lock()
        """BlueZ refuses a second scan, or a second attempt to connect, while one goes on."""
        threading.Thread(target=self.loop.run_forever, name="flowemg radio", daemon=True).start()


_starting = threading.Lock()
_started = functools.cache(_Radio)


def _radio() -> _Radio:
    with _starting:
        return _started()


def _call(
    work: Coroutine[Any, Any, T], timeout: float, stop: threading.Event | None, grace: float = 0.0
) -> T:
    """Wait for `work`, for `timeout` seconds; or only for `grace`, once `stop` is set."""

    async def watch() -> T:
        task = asyncio.create_task(work)
        began = now()
        while now() - began < (grace if stop and stop.is_set() else timeout):
            done, _ = await asyncio.wait([task], timeout=POLL_SECONDS)
            if done:
                return task.result()
        task.cancel()
        task.add_done_callback(_ignore_error)
        await asyncio.wait([task], timeout=POLL_SECONDS)  # lets it call off a scan or a connection
        raise TimeoutError

    with _translated_errors():
        return asyncio.run_coroutine_threadsafe(watch(), _radio().loop).result()


def _ignore_error(task: asyncio.Task[Any]) -> None:
    """asyncio would log an exception that was never retrieved."""
    if not task.cancelled():
        task.exception()


@contextmanager
def _translated_errors() -> Iterator[None]:
    """Turns what bleak raises into a message with the fix."""
    from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError

    try:
        yield
    except TimeoutError as error:
        raise UnavailableError("Bluetooth gave no answer. Bring the device nearer.") from error
    except (BleakError, OSError, EOFError) as error:
        cause = type(error).__name__
        if isinstance(error, BleakBluetoothNotAvailableError):
            cause = error.reason.name
        elif isinstance(error, BleakDBusError):
            cause = error.dbus_error.rpartition(".")[2]
        if cause in _CAUSES:
            raise FlowemgError(_CAUSES[cause]) from error
        raise UnavailableError(f"Bluetooth failed: {str(error).rstrip('.') or cause}.") from error


_CAUSES = {
    **dict.fromkeys(["FileNotFoundError", "ConnectionRefusedError"], NO_BUS),
    **dict.fromkeys(["ServiceUnknown", "NameHasNoOwner", "NoSuchUnit"], NO_BLUEZ),
    **dict.fromkeys(["NO_BLUETOOTH", "NO_BLE_CENTRAL_ROLE"], NO_ADAPTER),
    **dict.fromkeys(["POWERED_OFF", "NotReady"], SWITCHED_OFF),
    **dict.fromkeys(["PermissionError", "AccessDenied"], NO_PERMISSION),
    **dict.fromkeys(["DENIED_BY_USER", "DENIED_BY_SYSTEM", "DENIED_BY_UNKNOWN"], NO_PERMISSION),
}
