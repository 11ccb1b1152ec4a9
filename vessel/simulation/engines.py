"""Choosing an engine and starting it."""

import warnings

import jax

from vessel.engine import Engine
from vessel.errors import InputError, LoweringError, VesselWarning, unknown
from vessel.network.network import Network
from vessel.network.state import State
from vessel.validation.arguments import whole_number

ENGINES = ("auto", "host", "device")
MAX_THREADS = 256


def _sharded(network: Network, wants_host: bool, devices: int | None) -> Engine:
    from vessel.device.engine import DeviceEngine
    from vessel.sharding.engine import ShardedEngine

    if network.share is None:
        if wants_host:
            raise InputError("devices is a setting of the device engine, and threads of the host's")
        devices = whole_number(devices, "devices", least=1)
        return DeviceEngine(network) if devices == 1 else ShardedEngine(network, devices)
    if wants_host or devices is not None:
        raise InputError(
            "the network holds only one process's share, and runs on the device engine with "
            "all the devices of the processes that join_processes has joined"
        )
    return ShardedEngine(network, None)


def start_engine(
    network: Network, state: State, name: str, threads: int | None, devices: int | None = None
) -> tuple[str, Engine]:
    """The engine's name and the engine. `auto` is the host unless JAX has an accelerator."""
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    if threads is not None:
        whole_number(threads, "threads", 1, MAX_THREADS)
        if name == "device":
            raise InputError("threads is a setting of the host engine, not of the device engine")
    if devices is not None or network.share is not None:
        return "device", _sharded(network, name == "host" or threads is not None, devices)
    if name == "host" or threads is not None or (name == "auto" and jax.default_backend() == "cpu"):
        from vessel.host.engine import HostEngine

        try:
            return "host", HostEngine(network, state, threads)
        except LoweringError as error:
            if name == "host":
                raise
            message = f"{error}. Using the device engine; the host engine cannot replay this run"
            warnings.warn(message, VesselWarning, stacklevel=3)
    from vessel.device.engine import DeviceEngine

    return "device", DeviceEngine(network)
