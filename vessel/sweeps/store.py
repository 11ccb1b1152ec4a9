"""A sweep's directory: its description, a file for each finished trial, and the tables."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.errors import InputError, warn
from vessel.storage.archive import (
    DamagedFile,
    described,
    description,
    open_archive,
    reading,
    require_format,
    write_archive,
)
from vessel.storage.atomic import PENDING_PREFIX, atomic_write, remove, sync
from vessel.storage.lock import DirectoryLock
from vessel.sweeps.conditions import Trial
from vessel.sweeps.runner import Outcome

_FORMAT, _TRIAL_FORMAT, _VERSION = "vessel-sweep", "vessel-sweep-trial", 1
_DESCRIPTION = "sweep.json"
_DIFFERENCES = {
    "network_sha256": "another network",
    "changes_sha256": "other tables [set] or [silence]",
    "duration_ms": "another duration",
    "arithmetic_version": "a release of Vessel that gives other bits",
}
REMEDY = "choose another directory, or delete this one to start again"


class SweepDirectory:
    """The stored trials of the sweep that `about` describes."""

    def __init__(self, path: Path, about: dict[str, Any]) -> None:
        self.path, self._about = path, about

    def require_same_sweep(self) -> None:
        """Refuse a directory that holds anything but this sweep."""
        file = self.path / _DESCRIPTION
        if not file.is_file():
            raise InputError(f"{self.path} holds no sweep, and is not empty; choose another")
        with reading(file):
            stored = json.loads(file.read_bytes())
            require_format(stored, _FORMAT, _VERSION)
        for key, difference in _DIFFERENCES.items():
            if stored.get(key) != self._about[key]:
                raise InputError(f"{self.path} holds a sweep with {difference}; {REMEDY}")

    def open_for_writing(self) -> DirectoryLock:
        """Make the directory, or check the one that is there. Release the lock when done."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = DirectoryLock(self.path)
        try:
            if all(each.name.startswith(".") for each in self.path.iterdir()):
                about = {"format": _FORMAT, "format_version": _VERSION} | self._about
                with atomic_write(self.path / _DESCRIPTION) as pending:
                    pending.write_text(json.dumps(about, indent=2), encoding="utf-8")
                    sync(pending)
            self.require_same_sweep()
            (self.path / "trials").mkdir(exist_ok=True)
            for folder in (self.path, self.path / "trials"):
                for unfinished in folder.glob(f"{PENDING_PREFIX}*"):
                    remove(unfinished)
        except BaseException:
            lock.release()
            raise
        return lock

    def _file(self, trial: Trial) -> Path:
        return self.path / "trials" / f"{trial.key}.npz"

    def write(self, trial: Trial, outcome: Outcome) -> None:
        """Store a trial that has succeeded."""
        spikes = outcome.spikes
        arrays: dict[str, np.ndarray] = {}
        about = {
            "seed": trial.seed,
            "condition": {name: level.label for name, level in trial.condition.items()},
            "n_spikes": outcome.n_spikes,
            "output_sha256": outcome.output_sha256,
            "measures": outcome.measures,
            "populations": None if spikes is None else list(spikes),
        }
        for number, (steps, indices) in enumerate((spikes or {}).values()):
            arrays |= {f"steps{number}": steps, f"indices{number}": indices}
        with atomic_write(self._file(trial)) as pending:
            write_archive(described(_TRIAL_FORMAT, about, arrays, _VERSION), pending)

    def read(self, trial: Trial, with_spikes: bool) -> Outcome | None:
        """A stored trial, or None if it is missing, damaged or without the spikes asked for."""
        if not self._file(trial).exists():
            return None
        try:
            with open_archive(self._file(trial)) as arrays:
                about = description(arrays, _TRIAL_FORMAT, _VERSION)
                outcome = Outcome(about["n_spikes"], about["output_sha256"], about["measures"])
                if not with_spikes:
                    return outcome
                if about["populations"] is None:
                    return None
                spikes = {
                    name: (arrays[f"steps{number}"], arrays[f"indices{number}"])
                    for number, name in enumerate(about["populations"])
                }
                return outcome._replace(spikes=spikes)
        except DamagedFile as error:
            warn(f"{error}. That trial counts as not yet run")
            return None

    def write_table(self, name: str, parts: Iterable[pa.Table]) -> None:
        """Replace a Parquet file by these rows. With none, there is no file."""
        parts = iter(parts)
        if (first := next(parts, None)) is None:
            remove(self.path / name)
            return
        with (
            atomic_write(self.path / name) as pending,
            pq.ParquetWriter(pending, first.schema, compression="zstd") as writer,
        ):
            writer.write_table(first)
            for part in parts:
                writer.write_table(part)
