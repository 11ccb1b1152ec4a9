"""`vessel sweep`: many trials of one experiment."""

import functools
import json
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vessel
from vessel.cli.options import EngineOption, JsonOption, default_directory
from vessel.cli.references import ModelOption, load_models, load_reference
from vessel.cli.run import INTERRUPTED, duration_of, load_with_models
from vessel.cli.terminal import printing_to_stderr, say, tell
from vessel.errors import InputError, located

if TYPE_CHECKING:
    import pyarrow as pa

    from vessel.sweeps.conditions import Conditions

FAILED = 1
_MOST_ROWS = 40


def _conditions(
    network: "vessel.Network", file: Path | None, sets: list[str], lesions: list[str], listed: bool
) -> "Conditions":
    from vessel.sweeps import factors
    from vessel.sweeps.conditions import labelled

    found = {} if file is None else factors.read_factors(file, network)
    options = [("--set", each, factors.parameter_factor) for each in sets]
    options += [("--silence-each", each, factors.lesion_factor) for each in lesions]
    for flag, option, read in options:
        with located(f"{flag} {option:.60}"):
            for name, levels in read(option, network).items():
                if found.setdefault(name, levels) is not levels:
                    raise InputError(f"{name} is given twice; put all its values in one list")
    if not listed:
        return found
    if len({len(levels) for levels in found.values()}) != 1:
        has = ", ".join(f"{name} has {len(levels)}" for name, levels in found.items())
        raise InputError(f"--listed needs factors with equally many values: {has or 'none given'}")
    rows = zip(*(levels.items() for levels in found.values()), strict=True)
    return [{name: labelled(*x) for name, x in zip(found, row, strict=True)} for row in rows]


def _rates(neurons: list[tuple[str, list[Any]]], result: "vessel.Result") -> dict[str, float]:
    rates = {f"{name}_hz": rate for name, rate in result.rates.items()}
    for name, ids in neurons:
        for each in ids:
            rates[f"{name}.{each}_hz"] = len(result.spikes[name].of([each])) / result.duration * 1e3
    return rates


def _measure(
    network: "vessel.Network", reference: str | None, rate_of: list[str]
) -> Callable[["vessel.Result"], Any] | None:
    from vessel.sweeps.factors import id_option

    if reference is not None:
        if rate_of:
            raise InputError("--measure replaces the rates; remove it or --rate-of")
        with located(f"--measure {reference}"):
            return load_reference(reference, "function", "my_measures:latency")
    with located("--rate-of"):
        neurons = [id_option(each, network) for each in rate_of]
    return functools.partial(_rates, neurons) if neurons else None


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install distributed") from None
    try:
        client = Client(scheduler)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        yield client.get_executor()


def _finite(value: Any) -> Any:
    """A value with null for NaN and infinity, which JSON doesn't have."""
    if isinstance(value, list):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _summarise(table: "pa.Table", seeds: int) -> None:
    """Write a line for each condition, with the mean of each measure that is a number."""
    names = table.column_names
    factors, measures = names[1 : names.index("seed")], names[names.index("seed") + 1 : -3]
    for first in range(0, min(len(table), _MOST_ROWS * seeds), seeds):
        rows = table.slice(first, seeds).to_pylist()
        good, means = [row for row in rows if row["error"] is None], []
        for name in measures if good else ():
            if all(isinstance(row[name], int | float) for row in good):
                means.append(f"{name} {sum(row[name] for row in good) / len(good):.4g}")
        if len(good) < len(rows):
            means.append(f"{len(rows) - len(good)} failed")
        condition = ", ".join(f"{name}={rows[0][name]}" for name in factors if rows[0][name] != "")
        say(f"  {condition or ('no lesion' if factors else 'mean')}: {', '.join(means)}")
    if len(table) > _MOST_ROWS * seeds:
        say(f"  and {len(table) // seeds - _MOST_ROWS:,} more conditions")


def _rerun(
    trials: "vessel.Sweep", trial: int, out: Path, duration: float, engine: str, as_json: bool
) -> bool:
    """Run one trial alone. Returns whether it has the stored hash."""
    from vessel.sweeps.sweep import stored_outcome

    stored = stored_outcome(trials, trial, out).output_sha256
    simulation = trials.simulation(trial, engine=engine)
    simulation.advance(duration)
    found = simulation.output_sha256
    if as_json:
        print(json.dumps({"trial": trial, "output_sha256": found, "match": found == stored}))
    else:
        say(f"trial {trial} has the hash {found}")
        say("as stored" if found == stored else f"but {out} has {stored}")
    return found == stored


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def sweep(
    experiment: Annotated[str, typer.Argument(help="A TOML file, or a name such as celegans.")],
    seeds: Annotated[int, typer.Option(metavar="N", help="Use the seeds 0 to N - 1.")] = 1,
    out: Annotated[
        Path | None,
        typer.Option(help="The output directory. Trials already in it are not run again."),
    ] = None,
    sets: Annotated[
        list[str] | None, _repeatable("--set", "PART.NAME=X,Y", "Values of a parameter.")
    ] = None,
    lesions: Annotated[
        list[str] | None,
        _repeatable("--silence-each", "POPULATION=ID,ID", "Silence none, then each alone."),
    ] = None,
    conditions: Annotated[
        Path | None, typer.Option(help="A TOML file of stimuli, lesions or other changes.")
    ] = None,
    listed: Annotated[
        bool,
        typer.Option(
            "--listed",
            help="Pair the factors' values in order, instead of running all combinations.",
        ),
    ] = False,
    rate_of: Annotated[
        list[str] | None,
        _repeatable("--rate-of", "POPULATION=ID,ID", "Add the rates of these neurons."),
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:FUNCTION",
            help="Your function that computes the measures of each trial.",
        ),
    ] = None,
    spikes: Annotated[bool, typer.Option("--spikes", help="Keep every spike.")] = False,
    duration: Annotated[
        float | None, typer.Option(help="Length of a trial in ms. Overrides the file.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="The most trials to run at once.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    trial: Annotated[
        int | None, typer.Option(help="Rerun this trial alone, and compare its hash with --out's.")
    ] = None,
    engine: EngineOption = "auto",
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run an experiment for many seeds, parameter values, stimuli or lesions."""
    from vessel.experiment.experiment import find_experiment
    from vessel.sweeps.factors import apply_calls

    if trial is not None and (out is None or spikes or workers is not None or scheduler):
        raise InputError("--trial needs --out, and takes no --spikes, --workers or --scheduler")
    path = find_experiment(experiment)
    out = out or default_directory(path, overwrite=False)
    loaded = load_with_models(path, None, load_models(model))
    duration = duration_of(loaded, duration)
    trials = vessel.Sweep(
        loaded,
        duration,
        seeds=seeds,
        conditions=_conditions(loaded.network, conditions, sets or [], lesions or [], listed),
        prepare=apply_calls,
        measure=_measure(loaded.network, measure, rate_of or []),
    )
    del loaded  # Its connectomes take more memory than the network.
    if trial is not None:
        raise typer.Exit(0 if _rerun(trials, trial, out, duration, engine, as_json) else FAILED)
    started = time.perf_counter()
    try:
        with printing_to_stderr(as_json), _executor(scheduler) as pool:
            table = trials.run(out, spikes=spikes, executor=pool, workers=workers, engine=engine)
    except KeyboardInterrupt:
        tell(f"interrupted; to go on, repeat the command with --out {out}")
        raise typer.Exit(INTERRUPTED) from None
    seconds, failed = time.perf_counter() - started, len(table) - table["error"].null_count
    if as_json:
        rows = [{key: _finite(x) for key, x in row.items()} for row in table.to_pylist()]
        print(json.dumps({"trials": rows, "n_failed": failed, "out": str(out), "run_s": seconds}))
    else:
        say(f"{len(table):,} trials of {duration:.12g} ms")
        _summarise(table, seeds)
        say(f"{seconds:.3g} s; written to {out / 'trials.parquet'}")
    raise typer.Exit(FAILED if failed else 0)
