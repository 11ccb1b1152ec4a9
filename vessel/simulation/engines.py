"""Choosing an engine and starting it."""

from typing import Any

from vessel.engine import Engine
from vessel.errors import InputError, LoweringError, unknown, warn
from vessel.network.network import Network
from vessel.network.state import State
from vessel.validation.arguments import whole_number

ENGINES = ("auto", "host", "device")
MAX_THREADS = 256


class EngineChoice:
    """The user's choice of engine. Once one has started, `name` is `"host"` or `"device"`.

    `layout` is a `static_layout` for the first engine to share. A later one has an edited network.
    """

    def __init__(
        self, name: str, threads: int | None, devices: int | None, layout: Any = None
    ) -> None:
        if name not in ENGINES:
            raise unknown("engine", name, ENGINES)
        if threads is not None:
            whole_number(threads, "threads", 1, MAX_THREADS)
            if name == "device":
                raise InputError(
                    "threads= is a setting of the host engine, and cannot be combined with "
                    'engine="device"; remove one of them'
                )
        self.name, self.threads, self.devices = name, threads, devices
        self._layout = layout
        self._wants_host = name == "host" or threads is not None

    def _sharded(self, network: Network) -> Engine:
        from vessel.device.engine import DeviceEngine
        from vessel.sharding.engine import ShardedEngine

        if network.share is None:
            if self._wants_host:
                raise InputError(
                    "devices= is a setting of the device engine, and cannot be combined with "
                    'engine="host" or threads=; remove one of them'
                )
            devices = whole_number(self.devices, "devices", least=1)
            return DeviceEngine(network) if devices == 1 else ShardedEngine(network, devices)
        if self._wants_host or self.devices is not None:
            raise InputError(
                "the network holds only one process's share, and runs on the device engine with "
                "all the devices of the processes that join_processes has joined; leave out "
                "engine=, threads= and devices="
            )
        return ShardedEngine(network, None)

    def start(self, network: Network, state: State) -> Engine:
        """A new engine for a network. `auto` is the host engine wherever that can run it."""
        if self.devices is not None or network.share is not None:
            engine, self.name = self._sharded(network), "device"
            return engine
        if self.name != "device":
            from vessel.host.engine import HostEngine

            layout, self._layout = self._layout, None
            try:
                engine, self.name = HostEngine(network, state, self.threads, layout), "host"
                return engine
            except LoweringError as error:
                if self.name == "host":
                    raise
                warn(f"{error}. Using the device engine; the host engine cannot replay this run")
        from vessel.device.engine import DeviceEngine

        self.name = "device"
        return DeviceEngine(network)
