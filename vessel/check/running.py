"""Running the check's networks on each engine and device, and comparing their hashes."""

import contextlib
import importlib.metadata
import json
import platform
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax

import vessel
from vessel.arrays.blocks import available_cores
from vessel.check.networks import DURATION, NETWORKS, REWARDS, TIMED
from vessel.errors import unknown
from vessel.network.network import Network
from vessel.simulation.simulation import Simulation

HASHES = Path(__file__).with_name("hashes.json")
_ENGINES = ("host", "device")
_PACKAGES = ("jax", "jaxlib", "equinox", "numpy", "numba", "llvmlite")
# Enough to test how threads meet. The networks are too small to keep more of them busy.
_THREADS = 2


class Target(NamedTuple):
    """An engine, with its number of threads or with its JAX device."""

    engine: str
    threads: int | None = None
    device: jax.Device | None = None

    @property
    def hardware(self) -> str:
        """What it runs on, for the report."""
        if self.device is None:
            return f"cpu, {self.threads} thread{'s' * (self.threads != 1)}"
        if self.device.platform == "cpu":
            return "cpu"
        return f"{self.device.platform} {self.device.id}, {self.device.device_kind}"


class Outcome(NamedTuple):
    """One network on one target: its hash and its speed, or else the error that stopped it."""

    match: bool
    output_sha256: str | None = None
    wall_s_per_simulated_s: float | None = None
    error: str | None = None


def find_targets(engine: str | None = None) -> list[Target]:
    """The host engine on one thread and on several, and the device engine on each device."""
    if engine not in (None, *_ENGINES):
        raise unknown("engine", engine, _ENGINES)
    targets = []
    if engine != "device":
        counts = sorted({1, min(_THREADS, available_cores())})
        targets += [Target("host", threads) for threads in counts]
    if engine != "host":
        devices = jax.local_devices()
        # Several CPU devices are parts of one processor.
        devices = devices[:1] if devices[0].platform == "cpu" else devices
        targets += [Target("device", device=device) for device in devices]
    return targets


def chosen_networks(names: Iterable[str]) -> list[str]:
    """These names of networks, or all if none is given."""
    chosen = list(dict.fromkeys(names))
    for name in chosen:
        if name not in NETWORKS:
            raise unknown("network", name, NETWORKS)
    return chosen or list(NETWORKS)


def run_on(target: Target, network: Network) -> tuple[str, float]:
    """The network's `output_sha256`, and wall seconds per simulated second after compiling."""
    place = jax.default_device(target.device) if target.device else contextlib.nullcontext()
    with place, Simulation(network, engine=target.engine, threads=target.threads) as simulation:
        if any(group.dopamine is not None for group in network.synapses.values()):
            for at, reward in REWARDS.items():
                simulation.reward(reward, at=at)
        warm_up = DURATION / 10
        simulation.advance(warm_up)
        started = time.perf_counter()
        simulation.advance(DURATION - warm_up)
        seconds = time.perf_counter() - started
        return simulation.output_sha256, 1000 * seconds / (DURATION - warm_up)


def check_network(name: str, targets: Sequence[Target]) -> list[Outcome]:
    """The outcome on each target. An error on one does not keep the others from being checked."""
    expected, network = json.loads(HASHES.read_text("utf-8")).get(name), None
    outcomes = []
    for target in targets:
        try:
            network = NETWORKS[name]() if network is None else network
            found, speed = run_on(target, network)
            outcomes.append(Outcome(found == expected, found, speed))
        except Exception as error:
            outcomes.append(Outcome(False, error=f"{type(error).__name__}: {error}"))
    return outcomes


def versions() -> dict[str, str]:
    """The system, and the versions of everything that takes part in the arithmetic."""
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "vessel": vessel.__version__,
    } | {name: importlib.metadata.version(name) for name in _PACKAGES}


def report(targets: Sequence[Target], outcomes: dict[str, list[Outcome]]) -> dict[str, object]:
    """All outcomes by target, as `vessel check --json` prints them."""
    engines = [
        {
            "engine": target.engine,
            "device": target.hardware,
            "match": all(row[at].match for row in outcomes.values()),
            "wall_s_per_simulated_s": (
                outcomes[TIMED][at].wall_s_per_simulated_s if TIMED in outcomes else None
            ),
            "networks": {name: row[at]._asdict() for name, row in outcomes.items()},
        }
        for at, target in enumerate(targets)
    ]
    match = all(each["match"] for each in engines)
    return {"match": match, "engines": engines, "versions": versions()}
