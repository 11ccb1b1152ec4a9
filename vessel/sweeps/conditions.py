"""The conditions of a sweep, crossed or listed, and what identifies each on disk."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vessel.arrays.hashing import arrays_sha256, json_sha256
from vessel.errors import InputError, located
from vessel.storage.serialization import TreeWriter
from vessel.validation.arguments import seed_number, whole_number

Conditions = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]
TRIAL_COLUMNS = ("trial", "seed", "n_spikes", "output_sha256", "error")
MOST_TRIALS = 10**7


class Level(NamedTuple):
    """One value of a factor. `label` stands for it in the table."""

    label: Any
    value: Any
    sha256: str


Condition = dict[str, Level]


class Trial(NamedTuple):
    """A condition with a seed."""

    seed: int
    condition: Condition

    @property
    def values(self) -> dict[str, Any]:
        """The arguments of the user's `prepare`."""
        return {name: level.value for name, level in self.condition.items()}

    @property
    def key(self) -> str:
        """Its name on disk, which stays the same when other trials are added."""
        levels = {name: level.sha256 for name, level in self.condition.items()}
        return json_sha256([self.seed, levels])[:32]


def cell(value: Any) -> Any:
    """A value as a table and JSON can hold it: None, a number, text, or a list of those."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, list | tuple | range):
        return [cell(each) for each in value]
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufUO":
        return cell(np.asarray(value).tolist())
    raise InputError(f"{value!r:.60} is not a number, text or a list of those")


def content_sha256(value: Any) -> str | None:
    """A digest of anything that Vessel can store, and None for anything else."""
    writer = TreeWriter()
    try:
        about = writer.encode(value)
    except InputError:
        return None
    return arrays_sha256(writer.arrays, about)


def labelled(label: Any, value: Any) -> Level:
    """The level of a value that may be any object."""
    try:
        content = cell(value)
    except InputError:
        content = content_sha256(value)
    return Level(cell(label), value, json_sha256([cell(label), content]))


def _level(value: Any) -> Level:
    if isinstance(value, Level):
        return value
    try:
        label = cell(value)
    except InputError as error:
        raise InputError(f'{error}; give it a name, as in {{"weak": …, "strong": …}}') from None
    return Level(label, value, json_sha256(label))


def _levels(values: Any) -> list[Level]:
    if isinstance(values, Mapping):
        levels = list(itertools.starmap(labelled, values.items()))
    elif isinstance(values, str | set | frozenset) or not np.iterable(values):
        raise InputError(f"needs a list or a dictionary of values, not {values!r:.60}")
    else:
        levels = [_level(each) for each in values]
    if not levels:
        raise InputError("it has no values; give at least one")
    return levels


def _require_few(count: int) -> None:
    if count > MOST_TRIALS:
        raise InputError(f"a sweep has at most {MOST_TRIALS:,} trials; divide it into several")


def _conditions(given: Conditions) -> list[Condition]:
    if isinstance(given, Mapping):
        factors = {}
        for name, values in given.items():
            with located(name):
                factors[name] = _levels(values)
        _require_few(math.prod(map(len, factors.values())))
        crossed = itertools.product(*factors.values())
        return [dict(zip(factors, levels, strict=True)) for levels in crossed]
    rows = list(given) if np.iterable(given) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            'give a dictionary of values to cross, as in {"rate": [10, 20]}, '
            'or a list of dictionaries, as in [{"rate": 10}, {"rate": 20}]'
        )
    return [{name: _level(value) for name, value in row.items()} for row in rows]


def trials_of(seeds: int | Iterable[int], conditions: Conditions) -> list[Trial]:
    """Each condition with each seed. The seed changes fastest."""
    with located("conditions"):
        rows = _conditions(conditions)
        for name in {name for row in rows for name in row}:
            if not isinstance(name, str) or name in TRIAL_COLUMNS:
                raise InputError(f"{name!r} cannot be the name of a column; choose another")
    if isinstance(seeds, Iterable) and np.iterable(seeds):
        chosen = [seed_number(seed) for seed in itertools.islice(seeds, MOST_TRIALS + 1)]
    else:
        chosen = list(range(whole_number(seeds, "seeds", 1, MOST_TRIALS)))
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError("seeds must be a count, or a list of different seeds that is not empty")
    _require_few(len(rows) * len(chosen))
    return [Trial(seed, row) for row in rows for seed in chosen]
