"""Writing a run directory so that, whenever the process dies, it holds a whole run.

A file is written once, under a name that is never used again. Replacing the manifest is the one
step that changes the run, and only after it are the files that it dropped removed.
"""

import contextlib
import re
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from vessel.errors import InputError
from vessel.runs.manifest import EXPORTS, MANIFEST, NETWORK, Manifest, file_record, manifest_text
from vessel.storage.atomic import PENDING_PREFIX, remove, replace, sync
from vessel.storage.lock import DirectoryLock
from vessel.synapses.share import Share, gather_all

_FOLDERS = ("spikes", "interventions", "voltages", "checkpoints")
_FILES = (NETWORK, *EXPORTS)
_NUMBERED = re.compile(rf"({re.escape(PENDING_PREFIX)})?\d{{12,}}-\d+(\..*)?")

_MOST_WAITING = 4


def _entry(name: str) -> str:
    """The file itself, or the checkpoint's folder that it is in."""
    return "/".join(name.split("/")[:2])


def require_vacant(directory: Path, overwrite: bool) -> None:
    """Refuse a directory in which a new run would replace something."""
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file, and a run needs a directory; give another path")
    advice = "choose another directory, or replace it with --overwrite (in Python, overwrite=True)"
    if not overwrite and (directory / MANIFEST).exists():
        raise InputError(f"{directory} already holds a run; {advice}")
    # A pending manifest with no other was left by a run that was killed as it started.
    if not overwrite and not (directory / (PENDING_PREFIX + MANIFEST)).exists():
        for name in _FILES:
            if (directory / name).exists():
                raise InputError(f"{directory} already holds a {name}; {advice}")


class DirectoryWriter:
    """The one writer of a run directory. Only jobs on its `thread` change its `manifest`."""

    manifest: Manifest

    def __init__(self, directory: Path) -> None:
        self.directory = directory.absolute()
        self.thread = WriterThread()
        self._next_manifest = self.directory / (PENDING_PREFIX + MANIFEST)
        self._committed: set[str] = set()
        self.lock = DirectoryLock(directory)

    def begin(self, manifest: Manifest) -> None:
        """Clear away any run, and start another."""
        with contextlib.suppress(FileNotFoundError):
            replace(self.directory / MANIFEST, self._next_manifest)
        self._next_manifest.touch()
        self.manifest = manifest
        self.remove_uncommitted()

    def reopen(self, manifest: Manifest) -> None:
        """Go on from a committed manifest."""
        self.manifest, self._committed = manifest, set(map(_entry, manifest.files))
        self.remove_uncommitted()

    def publish(self, name: str, write: Callable[[Path], object]) -> None:
        """Have `write` make a file or a folder, and list it under `name`."""
        path = self.directory / name
        path.parent.mkdir(exist_ok=True)
        pending = path.with_name(PENDING_PREFIX + path.name)
        write(pending)
        replace(pending, path)
        for each in (path, *sorted(path.rglob("*"))):
            sync(each)
            if each.is_file():
                self.manifest.files[each.relative_to(self.directory).as_posix()] = file_record(each)

    def _new_name(self, step: int) -> str:
        self.manifest.files_written += 1
        return f"{step:012d}-{self.manifest.files_written}"

    def add(self, folder: str, step: int, suffix: str, write: Callable[[Path], object]) -> str:
        """Publish under a new name, which is returned."""
        name = f"{folder}/{self._new_name(step)}{suffix}"
        self.publish(name, write)
        return name

    def scratch(self, folder: str, step: int) -> Path:
        """The path for a file that will never be listed."""
        return self.directory / folder / f"{self._new_name(step)}.scratch"

    def drop(self, name: str) -> None:
        """Stop listing a file or a folder. It stays while the committed manifest needs it."""
        for each in self.manifest.files_in(name):
            del self.manifest.files[each]
        if name not in self._committed:
            self._discard(name)

    def _discard(self, name: str) -> None:
        # A file that a reader keeps open on Windows is no longer listed, and is removed later.
        with contextlib.suppress(PermissionError):
            remove(self.directory / name)

    def commit(self, share: Share | None = None) -> None:
        """Make all that has been written part of the run, once every process has got this far."""
        manifest, pending = self.manifest, self._next_manifest
        manifest.spike_log_sha256 = manifest.folder_sha256(manifest.spike_log_id)
        manifest.voltage_store_sha256 = manifest.folder_sha256(manifest.voltage_store_id)
        pending.write_text(manifest_text(manifest), "utf-8")
        for path in (*(self.directory / name for name in _FOLDERS), pending):
            if path.exists():
                sync(path)
        # So if any process has committed, the others have a whole manifest for `catch_up`.
        gather_all(share, True)
        replace(pending, self.directory / MANIFEST)
        before, self._committed = self._committed, set(map(_entry, manifest.files))
        sync(self.directory)
        for name in before - self._committed:
            self._discard(name)

    def catch_up(self, share: Share, manifest: Manifest) -> bool:
        """Finish the commit that this process died in, if another had made its own."""
        last = manifest.checkpoints[-1]
        reached = [tuple(each) for each in share.gather([last.step, last.n_interventions])]
        pending = self._next_manifest
        if is_behind := (last.step, last.n_interventions) < max(reached) and pending.exists():
            replace(pending, self.directory / MANIFEST)
        return is_behind

    def remove_uncommitted(self) -> None:
        """Remove what a writer left that is not committed. Files of other names are the user's."""
        names = [prefix + name for name in _FILES for prefix in ("", PENDING_PREFIX)]
        names += [PENDING_PREFIX + MANIFEST] if self._committed else []
        for name in names:
            if name not in self._committed and not (self.directory / name).is_dir():
                remove(self.directory / name)
        for folder in _FOLDERS:
            for path in (self.directory / folder).glob("*"):
                name = f"{folder}/{path.name}"
                if name not in self._committed and _NUMBERED.fullmatch(path.name):
                    self._discard(name)


class WriterThread:
    """Writes in the background, so that the simulation doesn't wait for the disk.

    It does jobs in order, and none after one has failed. Few may wait, which bounds memory.
    """

    def __init__(self) -> None:
        self.failure: Exception | None = None
        self._pool = ThreadPoolExecutor(1, "vessel-witness")
        self._waiting: deque[Future] = deque()

    def _do(self, job: Callable[..., object], *arguments: Any) -> None:
        if self.failure is None:
            try:
                job(*arguments)
            except Exception as error:
                self.failure = error

    def submit(self, job: Callable[..., object], *arguments: Any) -> Future:
        """Have a job done, after waiting for room."""
        self.wait(_MOST_WAITING - 1)
        self._waiting.append(self._pool.submit(self._do, job, *arguments))
        return self._waiting[-1]

    def wait(self, left: int = 0) -> None:
        """Return once all but the last `left` jobs are over."""
        while len(self._waiting) > left:
            self._waiting.popleft().result()

    def stop(self) -> None:
        """Finish the jobs, and end the thread."""
        self._pool.shutdown()
