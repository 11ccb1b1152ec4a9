"""The host engine as a simulation drives it."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from vessel.arrays.blocks import available_cores
from vessel.dynamics.neuron import InputState
from vessel.engine import Engine, Events, Float32Bytes, Sampling, Variable, not_finite, parts_of
from vessel.errors import LoweringError, SimulationError, located
from vessel.exact.clock import to_words
from vessel.host.compiler.operands import aligned, buffers, fill, write
from vessel.host.driver import structs
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import NEVER
from vessel.host.layout.coupling import HostCoupling, copy_job, job_fields
from vessel.host.layout.plastic_synapses import HostPlastic
from vessel.host.layout.population import HostPopulation
from vessel.host.layout.static_synapses import bands_of, by_channel
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiles import Samplers, Source, Tiles
from vessel.host.layout.tiling import tilings, useful_threads, window_steps
from vessel.host.layout.time_wheel import TimeWheel
from vessel.host.threads import DriverThreads
from vessel.network.constants import by_port, continuous_inputs, read_in_every_step, scale_of
from vessel.network.network import Network
from vessel.network.state import State
from vessel.synapses.coupling import CouplingGroup


class HostEngine(Engine):
    """Lays a network out in tiles, bands and wheels, and has the compiled driver run it."""

    def __init__(
        self, network: Network, state: State, threads: int | None, layout: Any = None
    ) -> None:
        for name, population in network.populations.items():
            if population.precision != "single":
                raise LoweringError(f"populations.{name}: half precision needs the device engine")
        self._given = network
        self._network = network = jax.tree.map(np.asarray, network)
        count = threads or useful_threads(network, available_cores())
        self._tilings, window = tilings(network, count), window_steps(network)
        self._scales = {name: scale_of(network, name) for name in network.names}
        self._seed, self._learning = buffers((np.uint32(0), np.uint32(0))), buffers(np.True_)
        self._populations = {
            name: HostPopulation(
                network, name, self._scales[name], state, self._seed, self._learning
            )
            for name in network.names
        }
        self._may_pack = any(each.may_pack for each in self._populations.values())
        wheels = StructArray(
            structs.WHEEL, [{"n_tiles": t.columns} for t in self._tilings.values()]
        )
        self._wheels = {
            name: TimeWheel(
                wheels, number, network.populations[name].size, network.depth(name), window
            )
            for number, name in enumerate(network.names)
        }
        self._plastic = {
            name: HostPlastic(
                name,
                group,
                (self._populations[group.pre], self._populations[group.post]),
                self._seed,
                state.synapses[name],
                self._scales[group.post],
                self._tilings[group.post],
                network.dt,
                self._learning,
            )
            for name, group in network.synapses.items()
            if group.plasticity is not None
        }
        self._ablated: dict[str, np.ndarray] = {}
        bands, reaches = layout or ({}, {})
        for name, reach in reaches.items():
            self._wheels[name].reach[:] = reach
        self._bands = {
            name: bands[name] if layout else self._build_bands(name)
            for name, group in network.synapses.items()
            if group.plasticity is None and group.carries_spikes
        }
        self._couplings = {name: self._couple(name) for name in network.names}
        self._tiles = Tiles(self._populations, self._tilings, window)
        tiles, delays = self._tiles.records, [g.rows.delays[-1] for g in network.synapses.values()]
        self._run = StructArray(
            structs.RUN, [{"window": window, "horizon": max(delays, default=1)}]
        )
        self._run.set(0, tiles=tiles, n_tiles=len(tiles), wheels=wheels, n_wheels=len(wheels))
        self._run.set(0, claims=aligned(8 * len(tiles), np.int64), owners=self._tiles.owners())
        self._run.set(0, order=self._tiles.order())
        # A memoryview reads and writes one number in a third of NumPy's time.
        self._step, self._stop, self._failed = (
            self._run.array[field].data for field in ("step", "stop", "failed_step")
        )
        self._run.set(0, run_tile=driver_function("stepping", "run_tile").address)
        for function in ("before_neurons", "after_neurons") if self._plastic else ():
            self._run.set(0, **{function: driver_function("plasticity", function).address})
        self._threads = DriverThreads(self._run, count, adaptive=threads is None)
        self.watch(())
        for name in network.names:
            self._link(name)
        self._link_step_start()

    def static_layout(self) -> Any:
        return dict(self._bands), {name: each.reach.copy() for name, each in self._wheels.items()}

    def _couple(self, name: str) -> dict[str, HostCoupling]:
        """Lay out the couplings onto a population, and have it read all its continuous input."""
        inputs, target = continuous_inputs(self._network, name), self._populations[name]
        couplings = {}
        for key, source, _ in inputs:
            if isinstance(group := self._network.synapses[key], CouplingGroup):
                try:
                    with located(f"synapses.{key}"):
                        couplings[key] = HostCoupling(
                            group, name, self._populations[source], target
                        )
                except LoweringError as error:
                    raise LoweringError(f"synapses.{key}: {error}") from None
        sums = {key: each.sums for key, each in (self._plastic | couplings).items()}
        target.add_continuous(by_port(inputs, sums))
        return couplings

    def _link_step_start(self) -> None:
        """List the jobs that come before each step: copies of variables, then shared sums."""
        jobs = [
            job for own in self._couplings.values() for each in own.values() for job in each.jobs
        ]
        kernels = [kernel for kernel, _ in jobs]
        kernels += [kernel for each in self._plastic.values() for kernel in each.kernels.values()]
        sources = (self._populations[name] for name in read_in_every_step(self._network))
        copies = [job for source in sources for job in copy_job(source, kernels)]
        self._step_start = copies + [(kernel, size) for kernel, size in jobs if size]
        listed = StructArray(structs.JOB, [job_fields(*job) for job in self._step_start])
        self._run.set(0, jobs=listed, n_jobs=len(listed))

    def _build_bands(self, name: str) -> list[dict[str, Any]]:
        group = self._network.synapses[name]
        with located(f"synapses.{name}"):
            return bands_of(
                group,
                self._ablated.get(name),
                self._scales[group.post],
                self._tilings[group.post],
                self._wheels[group.pre].reach,
            )

    def _link(self, name: str) -> None:
        """Point a population's tiles at its present kernels and synapses."""
        bands, plastic, place = [], [], f"populations.{name}"
        parts = parts_of(self._network)
        try:
            fields = self._populations[name].kernels(self._tilings[name].paired)
            fields |= {"part": parts.index(("population", name))}
            for key, group in self._network.incoming(name).items():
                wheel, place = {"wheel": self._network.names.index(group.pre)}, f"synapses.{key}"
                if key in self._plastic:
                    part = parts.index(("synapse group", key))
                    tiles = self._tiles.records.array[self._tilings[name].first_tile :]
                    plastic.append(self._plastic[key].fields(**wheel, tiles=tiles, part=part))
                else:
                    bands += [band | wheel for band in self._bands[key]]
        except LoweringError as error:
            raise LoweringError(f"{place}: {error}") from None
        fields |= {"bands": StructArray(structs.BAND, by_channel(bands)), "n_bands": len(bands)}
        fields |= {"plastic": StructArray(structs.PLASTIC, plastic), "n_plastic": len(plastic)}
        coupled = (job for each in self._couplings[name].values() for job in each.jobs)
        jobs = StructArray(
            structs.JOB, [job_fields(kernel) for kernel, size in coupled if not size]
        )
        self._tiles.set(name, jobs=jobs, n_jobs=len(jobs), **fields)

    def _unpack(self) -> None:
        """Put the neurons in their own order, as they must be before their arrays are changed."""
        for number in self._tiles.packed() if self._may_pack else ():
            driver_function("packing", "unpack").call(self._run.address, number, 0, 0)
            self._tiles.wake()

    def _apply_deferred(self, names: Iterable[str]) -> None:
        """Bring the plastic ones of these groups up to date, before they are read or changed."""
        had_failed = self._failed[0] != NEVER
        waited = [self._plastic[n].apply_deferred(self._run) for n in names if n in self._plastic]
        if any(waited) and not had_failed and self._failed[0] != NEVER:
            raise self._failure()

    def _wake(self) -> None:
        for population in self._populations.values():
            population.wake()
        self._tiles.wake()

    def _refill(self) -> None:
        """Wake everything, and rebuild the rings of input from the wheels."""
        self._wake()
        rings = self._tiles.clear()
        if any(wheel.holds_spikes() for wheel in self._wheels.values()):
            for number in rings:
                driver_function("delivery", "refill").call(self._run.address, number, 0, 0)

    def load(self, state: State) -> None:
        self._unpack()
        for name, population in self._populations.items():
            inputs = {key: state.inputs[key] for key in population.inputs}
            write((population.state, population.inputs), (state.neurons[name], inputs))
            self._wheels[name].load(np.asarray(state.spikes[name]), state.step)
        for name, group in self._plastic.items():
            group.load(state.synapses[name])
        for word, value in zip(self._seed, np.asarray(state.seed), strict=True):
            word.array[()] = value
        self._run.set(
            0, step=state.step, failed_step=NEVER, zones_until=np.zeros(structs.ZONES, np.int64)
        )
        self._refill()

    def state(self) -> State:
        self._apply_deferred(self._plastic)
        now, populations = self._step[0], self._populations
        return State(
            to_words(now),
            np.array([word.array for word in self._seed]),
            {name: each.read(each.state) for name, each in populations.items()},
            {name: wheel.history(now) for name, wheel in self._wheels.items()},
            {key: x for each in populations.values() for key, x in each.read(each.inputs).items()},
            {name: group.state() for name, group in self._plastic.items()},
        )

    def _array(self, variable: Variable) -> np.ndarray:
        """The memory of a variable, with any padding."""
        table, name, path = variable
        if table == "currents":
            buffer: Any = self._populations[name].current
        else:
            held = self._populations[name].state if table == "neurons" else self._plastic[name].held
            buffer = functools.reduce(getattr, path, held)
        assert buffer is not None
        return buffer.array

    def read(self, variable: Variable) -> np.ndarray:
        if variable.is_per_synapse:
            self._apply_deferred([variable.name])
            return self._array(variable).copy()
        population = self._populations[variable.population(self._network)]
        return self._array(variable).take(population.positions)

    def write(self, values: Mapping[Variable, np.ndarray]) -> None:
        self._unpack()
        self._apply_deferred(variable.name for variable in values if variable.is_per_synapse)
        for variable, new in values.items():
            if len(new):
                fill(self._array(variable), new)
        self._wake()

    def update(self, network: Network, population: str, inputs: dict[str, InputState]) -> bool:
        self._unpack()
        groups = network.incoming(population)
        edited = [key for key, group in groups.items() if group is not self._given.synapses[key]]
        self._apply_deferred(edited)
        self._given, self._network = network, jax.tree.map(np.asarray, network)
        old = scale = self._scales[population]
        if edited:
            scale = self._scales[population] = scale_of(self._network, population)
        self._populations[population].update(self._network, population, scale, inputs)
        rebuilt = edited if old.quantum == scale.quantum else list(groups)
        for key in rebuilt:
            if key in self._plastic:
                self._plastic[key].update(self._network.synapses[key], scale, network.dt)
            else:
                self._bands[key] = self._build_bands(key)
        self._link(population)
        if rebuilt:
            self._refill()
        else:
            self._wake()
        return True

    def control(self, field: str, name: str | None, value: Any) -> None:
        if field != "rewards":
            self._unpack()
        if name is None:
            self._apply_deferred(self._plastic)
            self._learning.array[()] = value
            self._wake()
        elif field == "rewards":
            self._plastic[name].reward(value)
        elif field == "ablated":
            self._ablate(name, value)
        else:
            self._tiles.wake()
            if self._populations[name].control(field, value):
                self._link(name)

    def replace_current(self, population: str, currents: Float32Bytes) -> None:
        if self._may_pack:
            self._unpack()
        self._populations[population].replace_current(currents)
        self._tiles.wake()

    def _ablate(self, name: str, ablated: Bool[np.ndarray, " weights"]) -> None:
        self._apply_deferred([name])
        if not self._network.synapses[name].carries_spikes:
            for population, couplings in self._couplings.items():
                if name in couplings:
                    couplings[name].ablate(ablated)
                    self._link(population)
            self._link_step_start()
            return
        if name in self._plastic:
            self._plastic[name].ablate(ablated)
        else:
            self._ablated[name] = ablated
            self._bands[name] = self._build_bands(name)
        self._link(self._network.synapses[name].post)
        self._refill()

    def watch(self, samplings: tuple[Sampling, ...]) -> None:
        self._unpack()
        currents = {each.variable.name for each in samplings if each.variable.table == "currents"}
        for name, population in self._populations.items():
            if population.keep_current(name in currents):
                self._link(name)
        recorded = {each.variable.name for each in samplings if each.variable.is_per_synapse}
        for name, plastic in self._plastic.items():
            if plastic.is_recorded != (name in recorded):
                self._apply_deferred([name])
                plastic.is_recorded = name in recorded
                self._link(self._network.synapses[name].post)
        sources = []
        for variable, positions, every in samplings:
            owners = positions
            if variable.is_per_synapse:
                group = self._network.synapses[variable.name]
                owners = group.rows.target[positions] % np.int32(group.n_post)
            tiling = self._tilings[variable.population(self._network)]
            sources.append(Source(self._array(variable), positions, owners, tiling, every))
        self._sampling = Samplers(sources, self._tiles)

    def _failure(self) -> SimulationError:
        step, tiles = self._failed[0], self._tiles.records.array
        tile = tiles[np.argmax(tiles["failed_step"] == step)]
        among = slice(int(tile["first"]), int(tile["first"] + tile["size"]))
        return not_finite(self._network, int(tile["failed_part"]), step, self.state(), among)

    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        start, sampling = self._step[0], self._sampling
        if is_sampled := sampling.most_steps != NEVER:
            steps = min(steps, sampling.most_steps)
            sampling.begin(start)
        self._stop[0] = start + steps
        self._threads.drive(steps)
        if self._failed[0] != NEVER:
            raise self._failure()
        now = self._step[0]
        spikes = []
        for wheel in self._wheels.values():
            spikes.append(wheel.take(now))
        return now - start, spikes, sampling.take(start, now) if is_sampled else []
