"""BlueZ's D-Bus interface on a private bus, for bleak's real Linux backend to talk to."""

import asyncio
import subprocess
import threading

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.lab import PATIENCE

ADAPTER = "/org/bluez/hci0"
CONFIG = """<busconfig><listen>{address}</listen><auth>EXTERNAL</auth>
<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
{rule}</policy></busconfig>"""
SIGNATURES = {bool: "b", str: "s", int: "n", list: "as", bytes: "ay"}


def variants(properties):
    return {
        key: Variant("o" if key in ("Adapter", "Device", "Service") else SIGNATURES[type(v)], v)
        for key, v in properties.items()
    }


class Bluez:
    def __init__(self, folder):
        self.address, self._config = f"unix:path={folder}/bus", folder / "bus.conf"
        self.objects, self.gadgets, self.scanning, self.scans = {}, [], False, 0
        self._daemon = self._thread = None

    def add(self, *description):
        self.gadgets.append(Gadget(self, *description))
        return self.gadgets[-1]

    def start_bus(self, rule=""):
        self._config.write_text(CONFIG.format(address=self.address, rule=rule))
        command = ["dbus-daemon", f"--config-file={self._config}", "--print-address", "--nofork"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE)
        assert self._daemon.stdout.readline()

    def start(self, adapter=True, powered=True, rule=""):
        self.start_bus(rule)
        if adapter:
            self.objects[ADAPTER] = "Adapter1", {"Powered": powered, "Roles": ["central"]}
        ready = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(ready)], daemon=True)
        self._thread.start()
        assert ready.wait(PATIENCE)

    def close(self):
        if self._daemon:
            self._daemon.terminate()
            self._daemon.communicate()
        if self._thread:
            self._thread.join()

    def change(self, path, **properties):
        interface, held = self.objects[path]
        held.update(properties)
        body = [f"org.bluez.{interface}", variants(properties), []]
        signal = Message.new_signal(
            path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as", body
        )
        if threading.current_thread() is self._thread:
            self._bus.send(signal)  # as in BlueZ, before the reply to the call that caused it
        else:
            asyncio.run_coroutine_threadsafe(self._deliver(signal), self._loop).result(PATIENCE)

    async def _deliver(self, signal):
        # Wait for the daemon to catch up, as dbus-fast fails on a full socket.
        await self._bus.send(signal)
        await self._bus.call(Message("org.freedesktop.DBus", "/", member="GetId"))

    async def _serve(self, ready):
        self._loop = asyncio.get_running_loop()
        self._bus = await MessageBus(self.address).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        ready.set()
        while self._bus.connected:
            for gadget in self.gadgets:
                if self.scanning and gadget.near and not gadget.connected:
                    self.change(gadget.path, RSSI=-50)
            await asyncio.sleep(0.02)

    def _answer(self, call):
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            tree = {p: {f"org.bluez.{i}": variants(v)} for p, (i, v) in self.objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [tree])
        if call.member == "StartDiscovery" and self.scanning:
            return Message.new_error(call, "org.bluez.Error.InProgress", "already in progress")
        if call.member in ("StartDiscovery", "StopDiscovery"):
            self.scanning = call.member == "StartDiscovery"
            self.scans += self.scanning
        for gadget in self.gadgets:
            if call.path.startswith(gadget.path):
                gadget.calls.append(call.member)
                if call.member in gadget.ignores:
                    return True
                gadget.obey(call)
        return Message.new_method_return(call)


class Gadget:
    """A peripheral with one service. Make it before the fake BlueZ starts."""

    def __init__(self, bluez, address, name, service, characteristics):
        self._bluez, self.path = bluez, f"{ADAPTER}/dev_{address.replace(':', '_')}"
        self.near, self.ignores, self.calls, self.written = True, (), [], []
        self.subscribed, self._paths = set(), {}
        device = {"Address": address, "Name": name, "Alias": name, "Adapter": ADAPTER}
        state = dict.fromkeys(["Paired", "Connected", "ServicesResolved"], False)
        bluez.objects[self.path] = "Device1", device | state | {"UUIDs": [service]}
        parent = f"{self.path}/service0010"
        bluez.objects[parent] = "GattService1", {"UUID": service, "Device": self.path}
        for handle, (uuid, flag) in enumerate(characteristics.items(), 0x11):
            path = self._paths[uuid] = f"{parent}/char{handle:04x}"
            properties = {"UUID": uuid, "Service": parent, "Flags": [flag], "Value": b""}
            bluez.objects[path] = "GattCharacteristic1", properties

    @property
    def connected(self):
        return self._bluez.objects[self.path][1]["Connected"]

    def obey(self, call):
        if call.member in ("Connect", "Disconnect"):
            self.link(call.member == "Connect")
        elif call.member == "StartNotify":
            self.subscribed.add(call.path)
        elif call.member == "WriteValue":
            self.written.append((self._bluez.objects[call.path][1]["UUID"], bytes(call.body[0])))

    def link(self, up):
        self.subscribed.clear()
        self._bluez.change(self.path, Connected=up, ServicesResolved=up)

    def notify(self, uuid, data):
        if self._paths[uuid] in self.subscribed:
            self._bluez.change(self._paths[uuid], Value=data)
