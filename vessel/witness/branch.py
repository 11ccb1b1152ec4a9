"""Counterfactuals: what a stored run would have done without some neurons or synapses."""

import contextlib
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from vessel.arguments import whole_steps
from vessel.errors import InputError, located, unknown
from vessel.exact.clock import to_ms
from vessel.network import Network
from vessel.simulation.interventions import Change, ablation, neuron_flags
from vessel.simulation.result import Result
from vessel.witness.divergence import Batches, Divergence, divergence
from vessel.witness.ledger import require_vacant
from vessel.witness.manifest import read_manifest, require_same_arithmetic
from vessel.witness.reenactment import Reenactment
from vessel.witness.shelf import Shelf
from vessel.witness.spike_log import STRETCH_SPIKES, SpikeBuffer
from vessel.witness.witness import Witness


def _entries(table: Any, name: str) -> Iterable[tuple[str, Any]]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"{name} must be a dictionary, not {table!r}")
    return (table or {}).items()


def _lesions(network: Network, silence: Any, ablate: Any) -> Iterator[Change]:
    for name, neurons in _entries(silence, "silence"):
        yield neuron_flags(network, "silenced", name, neurons, True)
    for name, choices in _entries(ablate, "ablate"):
        for ends in choices if isinstance(choices, list) else [choices]:
            with located(f"ablate.{name}"):
                chosen = dict(_entries(ends, "a choice of synapses"))
                for key in chosen.keys() - {"pre", "post"}:
                    raise unknown("key", key, ("pre", "post"))
                yield ablation(network, name, chosen.get("pre"), chosen.get("post"), True)


def _stored(shelf: Shelf, start: int, stop: int) -> Batches:
    for stretch in shelf.manifest.spike_log:
        if stretch.stop_step > start and stretch.start_step <= stop:
            spikes = shelf.spikes(stretch, shelf.ids)
            yield stretch.stop_step, {name: (s.steps, s.indices) for name, s in spikes.items()}


def _batched(chunks: Iterator[Result], names: tuple[str, ...]) -> Batches:
    buffer = SpikeBuffer(names)
    for chunk in chunks:
        buffer.add(chunk.spikes)
        if buffer.count >= STRETCH_SPIKES:
            yield chunk.stop_step, buffer.events()
            buffer = SpikeBuffer(names)
    yield chunk.stop_step, buffer.events()


def branch(
    directory: str | os.PathLike[str],
    at: float,
    *,
    silence: Mapping[str, Any] | None = None,
    ablate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    engine: str | None = None,
    threads: int | None = None,
    models: Iterable[Any] = (),
) -> Divergence:
    """Run a stored run again from `at` ms to its end with a lesion, and compare the two.

    `silence` gives the ids for each population. `ablate` gives, for each synapse group,
    `{"pre": ids, "post": ids}` with either or both, or a list of those. None stands for all.
    The branch starts from the last checkpoint before `at`, and gets the run's noise and logged
    inputs. With `out` it is stored as a run of its own.
    """
    directory = Path(directory)
    shelf = Shelf(directory, read_manifest(directory), models)
    manifest, network = shelf.manifest, shelf.network
    require_same_arithmetic(directory, manifest)
    start, stop = whole_steps(at, network.dt, "at"), manifest.stop_step
    if not manifest.start_step <= start < stop:
        first, last = to_ms([manifest.start_step, stop], network.dt)
        raise InputError(f"at must be within the run, from {first:.12g} to before {last:.12g} ms")
    lesions = list(_lesions(network, silence, ablate))
    if out is not None:
        if Path(out).resolve() == directory.resolve():
            raise InputError(f"{out}: a branch cannot replace the run that it comes from")
        require_vacant(Path(out), overwrite)

    checkpoint = [each for each in manifest.checkpoints if each.step <= start][-1]
    again = Reenactment(shelf, checkpoint, engine, threads=threads)
    deque(again.until(start), maxlen=0)
    for lesion in lesions:
        again.impose(lesion)
    with contextlib.ExitStack() as recording:
        if out is not None:
            options: dict[str, Any] = {"raster": manifest.raster, "overwrite": overwrite}
            recording.enter_context(Witness(again.simulation, out, **options))
        chunks = again.until(stop, manifest.checkpoints[-1].n_interventions)
        sides = _stored(shelf, start, stop), _batched(chunks, network.names)
        return divergence(*sides, shelf.ids, network.dt, start, stop)
