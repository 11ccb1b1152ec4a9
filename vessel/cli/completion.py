"""What `vessel run` and `vessel resume` share: taking a run to its end, and reporting on it."""

import json
import shlex
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import typer

from vessel.cli.terminal import printing_aside, progress, say, tell

if TYPE_CHECKING:
    from vessel.runs.witness import Witness

INTERRUPTED = 130


class Stopwatch:
    """The wall time of a command's phases, under the names that `--json` gives them."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._since = time.perf_counter()

    def lap(self, name: str) -> None:
        """Count the time since the last lap toward a phase."""
        before, self._since = self._since, time.perf_counter()
        self.seconds[name] = self.seconds.get(name, 0.0) + self._since - before


def _report(witness: "Witness", stopwatch: Stopwatch, as_json: bool) -> None:
    from vessel.cli.summary import Summary
    from vessel.runs.run import open_run

    run = open_run(witness.directory)
    manifest = run.manifest
    if as_json:
        keys = ("engine", "n_neurons", "n_synapses", "n_spikes", "duration_ms", "output_sha256")
        facts = {key: manifest[key] for key in keys} | {"out": str(run.directory)}
        print(json.dumps(facts | stopwatch.seconds))
        return
    summary = Summary(witness.simulation.network)
    for chunk in run.chunks():
        summary.add(chunk.spikes)
    size = f"{manifest['n_neurons']:,} neurons and {manifest['n_synapses']:,} synapses"
    say(f"{size}, for {run.duration:.12g} ms")
    summary.show(run.duration)
    took = f"{stopwatch.seconds['simulate_s']:.3g} s on the {manifest['engine']} engine"
    say(f"{took}; written to {run.directory}")


def complete(
    witness: "Witness",
    stopwatch: Stopwatch,
    as_json: bool,
    prepare: Callable[[], object] = lambda: None,
) -> None:
    """Call `prepare`, run what remains, close the run and its simulation, and say what it did."""
    simulation, duration = witness.simulation, witness.remaining
    start = simulation.t_ms
    try:
        bar = progress(str(witness.directory), duration)
        with printing_aside(as_json), simulation, witness, bar as done:
            prepare()
            stopwatch.lap("compile_s")
            for _ in simulation.chunks(duration):
                done(simulation.t_ms - start)
            stopwatch.lap("simulate_s")
    except KeyboardInterrupt:
        command = f"vessel resume {shlex.quote(str(witness.directory))}"
        tell(f"interrupted at {simulation.t_ms:.12g} ms; go on with: {command}")
        raise typer.Exit(INTERRUPTED) from None
    stopwatch.lap("write_s")
    _report(witness, stopwatch, as_json)
