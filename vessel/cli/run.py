"""`vessel run`: run an experiment and write its results."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from vessel.cli.terminal import progress, say, tell
from vessel.errors import InputError


def run(
    experiment: Annotated[str, typer.Argument(help="A TOML file, or a name such as celegans.")],
    out: Annotated[
        Path | None, typer.Option(help="The run directory. [default: runs/NAME]")
    ] = None,
    engine: Annotated[str, typer.Option(help="auto, host or device.")] = "auto",
    threads: Annotated[int | None, typer.Option(help="Threads of the host engine.")] = None,
    duration: Annotated[float | None, typer.Option(help="In ms, in place of the file's.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the file's.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run in --out.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Run an experiment, and write its spikes and a raster plot."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from vessel.cli.summary import Summary
    from vessel.experiment.experiment import load_experiment

    started = time.perf_counter()
    loaded = load_experiment(experiment, seed=seed)
    network, duration = loaded.network, loaded.duration if duration is None else duration
    if duration is None:
        raise InputError(f"{loaded.path}: the key 'duration' is missing; add it or give --duration")
    for name, connectome in loaded.connectomes.items():
        for note in connectome.notes:
            tell(f"note: {name}: {note}")
    out = out or Path("runs", loaded.path.parent.name)
    if (out / "spikes.parquet").exists() and not overwrite:
        raise InputError(f"{out} already holds a run; give --overwrite to replace it")
    built = time.perf_counter()
    simulation = loaded.simulation(engine=engine, threads=threads)
    simulation.run(0)
    compiled, summary, chunks = time.perf_counter(), Summary(network), []
    with progress(experiment, duration) as done:
        for chunk in simulation.chunks(duration):
            chunks.append(chunk)
            summary.add(chunk.spikes)
            done(simulation.t_ms)
    finished, result = time.perf_counter(), chunks[0].join(chunks)
    out.mkdir(parents=True, exist_ok=True)
    tables = [
        pa.table(
            {
                "population": pa.repeat(name, len(s)),
                "neuron_id": s.neuron_ids.astype(str),
                "t_ms": s.t_ms,
            }
        )
        for name, s in result.spikes.items()
    ]
    pq.write_table(pa.concat_tables(tables), out / "spikes.parquet")
    plastic = [
        pa.table(
            {
                "group": pa.repeat(name, len(group)),
                "pre": network.populations[group.pre].ids.values[group.pairs()[0]],
                "post": network.populations[group.post].ids.values[group.pairs()[1]],
                "weight": simulation.weights(name),
            }
        )
        for name, group in network.synapses.items()
        if group.plasticity is not None
    ]
    if plastic:
        pq.write_table(pa.concat_tables(plastic), out / "weights.parquet")
    result.plot_raster(out / "raster.png")
    if as_json:
        report = {
            "engine": simulation.engine,
            "n_neurons": network.n_neurons,
            "n_synapses": network.n_synapses,
        }
        report |= {"n_spikes": result.n_spikes, "output_sha256": simulation.output_sha256}
        report |= {
            "build_s": built - started,
            "compile_s": compiled - built,
            "simulate_s": finished - compiled,
        }
        print(json.dumps(report))
        return
    say(f"{network.n_neurons:,} neurons and {network.n_synapses:,} synapses, for {duration:g} ms")
    summary.show(duration)
    say(f"{finished - compiled:.3g} s on the {simulation.engine} engine; written to {out}")
