"""The sweep that users describe and run, and its tables."""

import functools
import inspect
import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from vessel.arrays.hashing import json_sha256
from vessel.errors import InputError, unknown, warn
from vessel.experiment.experiment import Experiment
from vessel.network.network import Network
from vessel.progress import ProgressBar
from vessel.simulation.digest import ARITHMETIC_VERSION
from vessel.simulation.engines import EngineChoice
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation
from vessel.storage.networks import fingerprints, network_arrays
from vessel.sweeps.conditions import Conditions, Trial, content_sha256, trials_of
from vessel.sweeps.runner import Job, Outcome
from vessel.sweeps.store import REMEDY, SweepDirectory
from vessel.sweeps.workers import Workers
from vessel.validation.arguments import number, whole_number, whole_steps
from vessel.values.spikes import Spikes

_SPIKES = "spikes.parquet"


def _column(values: list[Any]) -> pa.Array:
    """Values of one type as that type. A mixture becomes text, so that no digit is lost."""
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):
        return pa.array([x if x is None or isinstance(x, str) else json.dumps(x) for x in values])


def _require_arguments(prepare: Callable[..., object], trials: list[Trial]) -> None:
    """Refuse conditions that `prepare` cannot be called with."""
    try:
        signature = inspect.signature(prepare, follow_wrapped=False)
    except ValueError:
        return  # A compiled function may not state its arguments.
    parameters = list(signature.parameters.values())
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters)
    for names in dict.fromkeys(tuple(trial.condition) for trial in trials):
        for name in names:
            if name not in signature.parameters and not takes_any:
                raise unknown("argument of prepare", name, [each.name for each in parameters[1:]])
        try:
            signature.bind(None, **dict.fromkeys(names))
        except TypeError as error:
            raise InputError(
                f"prepare cannot be called as prepare({', '.join(['simulation', *names])}): "
                f"{error}; give it one argument for the simulation and one for each factor"
            ) from None


class Sweep:
    """Many trials of one network: each condition is run with each seed.

    A trial gives the same bits as `Simulation(network, seed=seed)`, followed by `prepare` and
    `run(duration)`. Trials are numbered from 0, and the seed changes fastest.

    Args:
        network: A `Network`, or an `Experiment`, whose own changes then apply to every trial.
        duration: The length of a trial in ms. By default the experiment's.
        seeds: A count N, for the seeds 0 to N - 1, or a list. They change the noise, and not the
            wiring. By default 1.
        conditions: A dictionary of factors, whose values are crossed, or a list of dictionaries,
            one for each condition. A factor's values are a list of numbers, text or lists, or a
            dictionary of any objects by the names that the table is to show. By default none.
        prepare: Called before each trial as `prepare(simulation, **condition)`, to apply the
            condition with `set`, `set_input`, `silence`, `ablate` or any other method.
            Default: none.
        measure: Called with each trial's `Result`. Returns a number, or a dictionary of numbers,
            text or arrays, which become columns. By default each population's rate in Hz.

    Example:
        >>> cell = vessel.Network({"cell": vessel.Population(vessel.LIF(), 1)})
        >>> def prepare(simulation, bias):
        ...     simulation.set("cell", "bias", bias)
        >>> sweep = vessel.Sweep(cell, 500, conditions={"bias": [16, 20, 30]}, prepare=prepare)
        >>> table = sweep.run(workers=1)
    """

    def __init__(
        self,
        network: Network | Experiment,
        duration: float | None = None,
        *,
        seeds: int | Iterable[int] = 1,
        conditions: Conditions | None = None,
        prepare: Callable[..., object] | None = None,
        measure: Callable[[Result], Any] | None = None,
    ) -> None:
        if isinstance(network, Network):
            network = Experiment(Path(), network, None, {}, {}, {})
        if not isinstance(network, Experiment):
            raise InputError(f"a sweep needs a Network or an Experiment, not {network!r:.60}")
        if (duration := network.duration if duration is None else duration) is None:
            raise InputError("the sweep has no duration; give the length of a trial in ms")
        whole_steps(duration := number(duration, "duration"), network.network.dt, "duration", 1)
        for name, function in (("prepare", prepare), ("measure", measure)):
            if function is not None and not callable(function):
                raise InputError(f"{name} must be a function, not {function!r:.60}")
        self._trials = trials_of(seeds, {} if conditions is None else conditions)
        factors = tuple({name: None for trial in self._trials for name in trial.condition})
        if factors and prepare is None:
            raise InputError(
                f"nothing applies the conditions; give prepare=, a function of "
                f"(simulation, {', '.join(factors)})"
            )
        if prepare is not None:
            _require_arguments(prepare, self._trials)
        self._job = Job(replace(network, connectomes={}), duration, prepare, measure, factors)
        self._outcomes: dict[str, Outcome] = {}
        self._directory: SweepDirectory | None = None

    def __len__(self) -> int:
        return len(self._trials)

    def __repr__(self) -> str:
        return f"Sweep of {len(self):,} trials of {self._job.duration:g} ms"

    def _trial(self, trial: int) -> Trial:
        return self._trials[whole_number(trial, "trial", 0, len(self) - 1)]

    @functools.cached_property
    def _about(self) -> dict[str, Any]:
        """What stored trials must share with this sweep."""
        experiment = self._job.experiment
        calls = [tuple(call) for each in experiment.changes.values() for call in each]
        silencings = [tuple(each) for each in experiment.silencings.values()]
        return {
            "network_sha256": json_sha256(fingerprints(network_arrays(experiment.network))),
            "changes_sha256": content_sha256([calls, silencings]),
            "duration_ms": self._job.duration,
            "arithmetic_version": ARITHMETIC_VERSION,
        }

    def simulation(self, trial: int, **options: Any) -> Simulation:
        """A new simulation of one trial. Run for the duration, it has that trial's hash.

        Args:
            trial: The trial's number in the table.
            **options: `engine`, `threads` or `devices`, as for `Simulation`.
        """
        chosen = self._trial(trial)
        simulation = Simulation(self._job.experiment.network, seed=chosen.seed, **options)
        self._job.arrange(simulation, chosen.values)
        return simulation

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        spikes: bool = False,
        executor: Executor | None = None,
        workers: int | None = None,
        engine: str = "auto",
        progress: bool = True,
    ) -> pa.Table:
        """Run the trials. One that fails is reported in a warning, and the others go on.

        First, `prepare` is tried on a simulation that is not run. If it raises an `InputError` in
        every condition, as for a misspelt name, so does this method, and nothing is written.

        Args:
            out: A directory in which each trial is stored as it ends. Trials that it already has
                are read from it. By default nothing is stored.
            spikes: Whether to keep every spike, for `spikes` and `spikes.parquet`. By default
                only if `out` has that file already.
            executor: A `concurrent.futures.Executor`, such as Dask's `client.get_executor()`.
                By default the trials run on threads of this process.
            workers: The most trials to run at once. By default one for each core, or for each
                worker of a process pool or a Dask cluster.
            engine: As for `Simulation`. By default the host engine, if it can run the network.
            progress: Whether to show a progress bar in a terminal or a notebook. By default yes.

        Returns:
            A PyArrow table with a row for each trial: `trial`, the factors, `seed`, the measures,
            `n_spikes`, `output_sha256` and `error`. Its `to_pandas()` gives a data frame.
        """
        EngineChoice(engine, None, None)
        count = None if workers is None else whole_number(workers, "workers", 1)
        # Otherwise that file would keep the trials' numbers from before the sweep was extended.
        spikes = bool(spikes) or (out is not None and Path(out, _SPIKES).exists())
        job = replace(self._job, engine=engine, keeps_spikes=spikes)
        self._outcomes, self._directory = {}, None
        with ExitStack() as stack:
            pool = stack.enter_context(closing(Workers(job, executor, count)))
            if job.prepare is not None:
                self._require_valid_condition(pool)
            if out is not None:
                self._directory = SweepDirectory(Path(out), self._about)
                stack.callback(self._directory.open_for_writing().release)
                self._resume(self._directory, pool, job.keeps_spikes)
            self._run_missing(pool, progress)
            table = self._table()
            if self._directory is not None:
                self._directory.write_table("trials.parquet", [table])
                if spikes:
                    self._directory.write_table(_SPIKES, self._spike_rows())
        errors = [(n, error) for n, error in enumerate(table["error"].to_pylist()) if error]
        if errors:
            warn(
                f"{len(errors):,} of {len(self):,} trials failed, first trial {errors[0][0]} with "
                f"{errors[0][1]} (see the column 'error')"
            )
        elif idle := self._factors_without_effect():
            warn(
                f"{' and '.join(map(repr, idle))} had no effect on any trial, to the last bit; "
                "check that prepare applies each factor to the simulation that it is given"
            )
        return table

    def _require_valid_condition(self, pool: Workers) -> None:
        """Prepare the conditions in turn, until one is not refused."""
        first_refusal = None
        for trial in self._trials:
            if trial.seed == self._trials[0].seed:
                ((_, outcome),) = pool.outcomes([trial], prepare_only=True)
                if outcome.refusal is None:
                    return
                first_refusal = first_refusal or outcome.refusal
        raise InputError(f"no trial can be run: {first_refusal}")

    def _factors_without_effect(self) -> list[str]:
        """The factors whose values all gave the same outcome, whatever the rest of the trial."""
        idle = []
        for factor in self._job.factors:
            first: dict[str, Trial] = {}
            is_compared = False
            for trial in self._trials:
                rest = {name: each for name, each in trial.condition.items() if name != factor}
                other = first.setdefault(Trial(trial.seed, rest).key, trial)
                one, two = self._outcomes[trial.key], self._outcomes[other.key]
                if one.output_sha256 != two.output_sha256 or not _same_measures(one, two):
                    break
                is_compared |= other.key != trial.key
            else:
                idle += [factor] * is_compared
        return idle

    def _resume(self, directory: SweepDirectory, pool: Workers, with_spikes: bool) -> None:
        """Take over the stored trials, if the last of them can be repeated."""
        stored, last = {}, None
        for position, trial in enumerate(self._trials):
            if (outcome := directory.read(trial, with_spikes)) is not None:
                stored[trial.key], last = outcome._replace(spikes=None), position
        # No file can tell whether the user's functions still do what they did.
        for trial, again in pool.outcomes([] if last is None else [self._trials[last]]):
            place = f"trial {last} of {directory.path}"
            if again.error is not None:
                raise InputError(f"{place} was repeated as a check, and failed with {again.error}")
            if again.output_sha256 != stored[trial.key].output_sha256:
                raise InputError(f"{place} now has another hash, so its code has changed; {REMEDY}")
            if not _same_measures(again, stored[trial.key]):
                raise InputError(f"{place} now has other measures; {REMEDY}")
        self._outcomes = stored

    def _run_missing(self, pool: Workers, shows_progress: bool) -> None:
        unique = {trial.key: trial for trial in self._trials}
        missing = [trial for key, trial in unique.items() if key not in self._outcomes]
        with ProgressBar("trials", len(unique), shown=shows_progress) as bar:
            for trial, outcome in pool.outcomes(missing):
                if self._directory is not None and outcome.error is None:
                    self._directory.write(trial, outcome)
                    outcome = outcome._replace(spikes=None)
                self._outcomes[trial.key] = outcome
                bar(len(self._outcomes), f"{len(self._outcomes):,} of {len(unique):,}")

    def _table(self) -> pa.Table:
        outcomes = [self._outcomes[trial.key] for trial in self._trials]
        columns = {"trial": pa.array(range(len(self)))}
        for name in self._job.factors:
            levels = (trial.condition.get(name) for trial in self._trials)
            columns[name] = _column([level and level.label for level in levels])
        columns["seed"] = _column([trial.seed for trial in self._trials])
        for name in {name: None for outcome in outcomes for name in outcome.measures}:
            columns[name] = _column([outcome.measures.get(name) for outcome in outcomes])
        kinds = {"n_spikes": pa.int64(), "output_sha256": pa.string(), "error": pa.string()}
        for name, kind in kinds.items():
            columns[name] = pa.array([getattr(outcome, name) for outcome in outcomes], kind)
        return pa.table(columns)

    def spikes(self, trial: int) -> dict[str, Spikes]:
        """The spikes of a trial by population, after `run(spikes=True)`.

        Args:
            trial: The trial's number in the table.
        """
        chosen, network = self._trial(trial), self._job.experiment.network
        outcome = self._outcomes.get(chosen.key)
        if outcome is not None and outcome.error is not None:
            raise InputError(f"trial {trial} has no spikes, since it failed with {outcome.error}")
        if self._directory is not None:
            outcome = self._directory.read(chosen, with_spikes=True)
        if outcome is None or outcome.spikes is None:
            raise InputError(f"the spikes of trial {trial} were not kept; use run(spikes=True)")
        return {
            name: Spikes(network.populations[name].ids, network.dt, *events)
            for name, events in outcome.spikes.items()
        }

    def _spike_rows(self) -> Iterator[pa.Table]:
        populations = self._job.experiment.network.populations.values()
        are_numbers = all(each.ids.values.dtype.kind == "i" for each in populations)
        for place, trial in enumerate(self._trials):
            if self._outcomes[trial.key].error is None:
                for name, spikes in self.spikes(place).items():
                    ids = spikes.neuron_ids.astype(np.int64 if are_numbers else str)
                    yield pa.table(
                        {
                            "trial": np.full(len(spikes), place, np.int64),
                            "population": pa.repeat(name, len(spikes)),
                            "neuron_id": pa.array(ids, pa.int64() if are_numbers else pa.string()),
                            "t_ms": spikes.t_ms,
                        }
                    )


def stored_outcome(sweep: Sweep, trial: int, out: Path) -> Outcome:
    """What a directory has for one trial of a sweep."""
    directory = SweepDirectory(out, sweep._about)
    if not out.is_dir():
        raise InputError(
            f"{out}: there is no such directory; give the directory that the sweep wrote"
        )
    directory.require_same_sweep()
    if (outcome := directory.read(sweep._trial(trial), with_spikes=False)) is None:
        raise InputError(f"{out} doesn't have trial {trial}; run the sweep with the same options")
    return outcome


def _same_measures(first: Outcome, second: Outcome) -> bool:
    """Whether measures agree, but for the rounding that may differ between two machines."""

    def same(x: Any, y: Any) -> bool:
        if isinstance(x, list) and isinstance(y, list):
            return len(x) == len(y) and all(map(same, x, y))
        if isinstance(x, float) and isinstance(y, float):
            return bool(np.isclose(x, y, rtol=1e-6, atol=0, equal_nan=True))
        return x == y

    ours, theirs = first.measures, second.measures
    return ours.keys() == theirs.keys() and all(same(ours[key], theirs[key]) for key in ours)
