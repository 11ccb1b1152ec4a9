"""The host engine as a simulation drives it."""

from typing import Any

import jax
import numpy as np

from vessel.dynamics.scale import scale_of
from vessel.engine import Engine, Events, Probe, not_finite, variable_names
from vessel.errors import LoweringError, located
from vessel.exact.clock import to_words
from vessel.host import learning, plan
from vessel.host.bundles import bundles_of
from vessel.host.delivery import refill
from vessel.host.driver import native
from vessel.host.neurons import HostPopulation
from vessel.host.operands import BLOCK, aligned, padded_size, read, stored, write
from vessel.host.plan import NEVER, Records
from vessel.host.plastic import HostPlastic
from vessel.host.threads import Team, available_cores
from vessel.host.tile import run_tile
from vessel.host.tiling import Tiling, tilings, useful_threads, window_steps
from vessel.host.wheel import Wheel
from vessel.limits import require_memory
from vessel.network import Network
from vessel.state import State

_SAMPLE_BYTES = 1 << 24


class HostEngine(Engine):
    """Lays a network out in tiles, bundles and wheels, and has the compiled driver run it."""

    def __init__(self, network: Network, state: State, threads: int | None) -> None:
        for name, population in network.populations.items():
            if population.precision != "single":
                raise LoweringError(f"populations.{name}: half precision needs the device engine")
        self._network = network = jax.tree.map(np.asarray, network)
        count = threads or useful_threads(network, available_cores())
        self._tilings, window = tilings(network, count), window_steps(network)
        rings = sum(4 * t.slots * t.channels * t.size for t in self._tilings.values())
        require_memory(rings, "the input that the delays hold")
        self._scales = {name: scale_of(network, name) for name in network.names}
        self._seed, self._learning = stored((np.uint32(0), np.uint32(0))), stored(np.True_)
        self._populations = {
            name: HostPopulation(
                network, name, self._scales[name], state, self._seed, self._learning
            )
            for name in network.names
        }
        wheels = Records(plan.WHEEL, [{"n_tiles": t.columns} for t in self._tilings.values()])
        self._wheels = {
            name: Wheel(wheels, number, network.populations[name].size, network.depth(name), window)
            for number, name in enumerate(network.names)
        }
        self._plastic = {
            name: HostPlastic(
                group,
                state.synapses[name],
                self._scales[group.post],
                self._tilings[group.post],
                network.dt,
                self._learning,
            )
            for name, group in network.synapses.items()
            if group.plasticity is not None
        }
        self._bundles = {
            name: self._bundle(name, None) for name in network.synapses if name not in self._plastic
        }
        self._places = [
            (name, column) for name, t in self._tilings.items() for column in range(t.columns)
        ]
        self._sums: list[np.ndarray] = []
        self._tiles = Records(plan.TILE, [self._tile(*place, window) for place in self._places])
        self._busy_until = self._tiles.array["busy_until"]
        delays = [int(group.rows.delays[-1]) for group in network.synapses.values()]
        self._run = Records(plan.RUN, [{"window": window, "horizon": max(delays, default=1)}])
        self._run.set(
            0, tiles=self._tiles, n_tiles=len(self._tiles), wheels=wheels, n_wheels=len(wheels)
        )
        self._run.set(0, claims=aligned(8 * len(self._tiles), np.int64), owners=self._owners())
        self._step, self._stop, self._broken = (
            self._run.array[f] for f in ("step", "stop", "broken_step")
        )
        entry_points = [run_tile, learning.before_neurons, learning.after_neurons]
        for function in entry_points if self._plastic else entry_points[:1]:
            self._run.set(0, **{function.__name__: native(function).address})
        self._team = Team(self._run, count, adaptive=threads is None)
        self.watch(())
        for name in network.names:
            self._link(name)

    def _owners(self) -> np.ndarray:
        """The thread that tries each tile first. Populations of one tile take turns."""
        return np.array(
            [
                column if self._tilings[name].columns > 1 else n
                for n, (name, column) in enumerate(self._places)
            ],
            np.int64,
        )

    def _bundle(self, name: str, ablated: np.ndarray | None) -> list[dict[str, Any]]:
        group = self._network.synapses[name]
        with located(f"synapses.{name}"):
            return bundles_of(
                group,
                ablated,
                self._scales[group.post],
                self._tilings[group.post],
                self._wheels[group.pre].reach,
            )

    def _tile(self, name: str, column: int, window: int) -> dict[str, Any]:
        tiling: Tiling = self._tilings[name]
        population, (first, size) = self._populations[name], tiling.extent(column)
        stride, rows = padded_size(size), tiling.slots * tiling.channels
        self._sums.append(aligned(rows * stride, np.int32))
        return {
            **{"column": column, "first": first, "size": size, "stride": stride},
            **{"sums": self._sums[-1], "slots": tiling.slots, "channels": tiling.channels},
            "blocks": population.blocks[first // BLOCK :],
            "block_of": np.tile(np.arange(stride // BLOCK, dtype=np.int32), rows),
            **{"variables": population.variables, "n_variables": len(population.variables)},
            "saved": aligned(BLOCK * len(population.variables), np.int32),
            **{
                "fired": np.empty(window * size + BLOCK, np.int32),
                "counts": aligned(window + 8, np.int64),
            },
            "staged": aligned(plan.STAGED_BYTES + 2 * plan.SHORT_ROW_BYTES, np.uint8),
            "list": aligned(plan.LIST_SIZE, np.int32),
            "digits": aligned(plan.LIST_SIZE * self._scales[name].words, np.int32),
        }

    def _tiles_of(self, name: str) -> range:
        tiling = self._tilings[name]
        return range(tiling.first_tile, tiling.first_tile + tiling.columns)

    def _link(self, name: str) -> None:
        """Point a population's tiles at its present kernels and synapses."""
        bundles, plastic, place = [], [], f"populations.{name}"
        try:
            fields = self._populations[name].kernels()
            for key, group in self._network.incoming(name).items():
                wheel, place = {"wheel": self._network.names.index(group.pre)}, f"synapses.{key}"
                if key in self._plastic:
                    plastic.append(self._plastic[key].fields() | wheel)
                else:
                    bundles += [bundle | wheel for bundle in self._bundles[key]]
        except LoweringError as error:
            raise LoweringError(f"{place}: {error}") from None
        fields |= {"bundles": Records(plan.BUNDLE, bundles), "n_bundles": len(bundles)}
        fields |= {"plastic": Records(plan.PLASTIC, plastic), "n_plastic": len(plastic)}
        for number in self._tiles_of(name):
            self._tiles.set(number, **fields)

    def _wake(self) -> None:
        for population in self._populations.values():
            population.wake()
        self._busy_until[:] = NEVER

    def _refill(self) -> None:
        """Wake everything, and rebuild the rings of input from the wheels."""
        self._wake()
        for sums in self._sums:
            sums[:] = 0
        if any(wheel.holds_spikes() for wheel in self._wheels.values()):
            for number in np.flatnonzero(self._tiles.array["slots"] > 1).tolist():
                native(refill).ctypes(self._run.address, number, 0, 0)

    def load(self, state: State) -> None:
        for name, population in self._populations.items():
            inputs = {key: state.inputs[key] for key in population.inputs}
            write((population.state, population.inputs), (state.neurons[name], inputs))
            self._wheels[name].load(np.asarray(state.spikes[name]), state.step)
        for name, group in self._plastic.items():
            group.load(state.synapses[name])
        for word, value in zip(self._seed, np.asarray(state.seed), strict=True):
            word.array[()] = value
        self._tiles.array["broken_step"] = NEVER
        self._run.set(
            0, step=state.step, broken_step=NEVER, zones_until=np.zeros(plan.ZONES, np.int64)
        )
        self._refill()

    def state(self) -> State:
        now, populations = self._step.item(), self._populations
        return State(
            to_words(now),
            np.array([word.array for word in self._seed]),
            {name: read(each.state, each.size) for name, each in populations.items()},
            {name: wheel.history(now) for name, wheel in self._wheels.items()},
            {
                key: x
                for each in populations.values()
                for key, x in read(each.inputs, each.size).items()
            },
            {name: group.state() for name, group in self._plastic.items()},
        )

    def variables(self, population: str) -> list[str]:
        return variable_names(self._populations[population].state)

    def variable(self, population: str, name: str) -> np.ndarray:
        held = self._populations[population]
        return getattr(held.state, name).array[: held.size].copy()

    def weights(self, group: str) -> np.ndarray:
        return self._plastic[group].weights()

    def control(self, field: str, name: str | None, value: Any) -> None:
        if name is None:
            self._learning.array[()] = value
            self._wake()
        elif field == "rewards":
            self._plastic[name].reward(value)
        elif field == "ablated":
            if name in self._plastic:
                self._plastic[name].ablate(value)
            else:
                self._bundles[name] = self._bundle(name, value)
            self._link(self._network.synapses[name].post)
            self._refill()
        else:
            self._busy_until[:] = NEVER
            if self._populations[name].control(field, value):
                self._link(name)

    def watch(self, probes: tuple[Probe, ...]) -> None:
        row_bytes = sum(4 * len(probe.neurons) / probe.every for probe in probes)
        self._most_steps = max(int(_SAMPLE_BYTES / row_bytes), 1) if probes else NEVER
        self._probes, rows = [], [[] for _ in self._places]  # type: ignore[var-annotated]
        for probe in probes:
            values = getattr(self._populations[probe.population].state, probe.variable).array
            out = np.empty((self._most_steps // probe.every + 1, len(probe.neurons)), values.dtype)
            first_row = np.zeros(1, np.int64)
            self._probes.append((probe.every, first_row, out))
            fields = {"values": values, "neurons": probe.neurons, "width": len(probe.neurons)}
            fields |= {"every": probe.every, "first_row": first_row, "out": out}
            for column, number in enumerate(self._tiles_of(probe.population)):
                start, size = self._tilings[probe.population].extent(column)
                first, last = np.searchsorted(probe.neurons, [start, start + size])
                rows[number] += [fields | {"first": first, "last": last}] if first < last else []
        for number, (name, _) in enumerate(self._places):
            learns = any(
                group.plasticity is not None for group in self._network.incoming(name).values()
            )
            self._tiles.set(
                number, probes=Records(plan.PROBE, rows[number]), n_probes=len(rows[number])
            )
            self._tiles.set(number, may_skip=not (learns or rows[number]), busy_until=NEVER)

    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        start = self._step.item()
        steps = min(steps, self._most_steps)
        self._stop[0] = start + steps
        for every, first_row, _ in self._probes:
            first_row[0] = start // every + 1
        self._team.drive(steps)
        if self._broken.item() != NEVER:
            name, _ = self._places[self._run.array["broken_tile"].item()]
            raise not_finite(name, self._broken.item(), self._network.dt)
        now = self._step.item()
        samples = [out[: now // every - start // every].copy() for every, _, out in self._probes]
        return now - start, [wheel.take(now) for wheel in self._wheels.values()], samples
