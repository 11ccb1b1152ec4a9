"""Windows and shared file systems, as mocks of what their manuals say. Forks are real."""

import errno
import multiprocessing
import os
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from driving import start
from witness_rig import arrange, busy_network, contents, unbroken, witnessed

import vessel
from vessel import InputError, VesselError, Witness, replay
from vessel.storage import atomic, lock

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
forks = pytest.mark.skipif(sys.platform != "linux", reason="forks")


def deny(monkeypatch, function, is_denied):
    """Make a function of `os` fail as on Windows for a file that is open elsewhere."""
    real = getattr(os, function)

    def denying(*paths, **options):
        if is_denied(Path(paths[-1])):
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*paths, **options)

    monkeypatch.setattr(os, function, denying)
    monkeypatch.setattr(atomic, "_WAITS", [0.0] * len(atomic._WAITS))


def test_a_manifest_that_is_briefly_open_elsewhere_does_not_stop_the_run(tmp_path, monkeypatch):
    answers = iter([False, False, True, True, True])
    deny(monkeypatch, "replace", lambda to: to.name == "run_manifest.json" and next(answers, False))
    witnessed(tmp_path, checkpoint_every=50)
    assert list(answers) == [] and replay(tmp_path).match


def test_an_old_checkpoint_that_cannot_be_removed_does_not_stop_the_run(tmp_path, monkeypatch):
    witnessed(tmp_path, until=10, keep_checkpoints=1)
    deny(monkeypatch, "unlink", lambda path: path.parent.name == "checkpoints")
    run = vessel.resume(tmp_path)
    assert len(run.manifest["checkpoints"]) == 2 < len(list(tmp_path.glob("checkpoints/*")))
    assert replay(tmp_path).output_sha256 == unbroken()[1].output_sha256


def test_saving_over_a_mapped_file_keeps_it_and_gives_advice(tmp_path, monkeypatch):
    vessel.save_network(busy_network(), tmp_path / "brain.npz")
    before = contents(tmp_path)
    deny(monkeypatch, "replace", lambda to: True)
    with pytest.raises(PermissionError, match=r"brain\.npz is open or loaded .* use another name"):
        vessel.save_network(busy_network(), tmp_path / "brain.npz", notes=1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("code", [errno.EINVAL, errno.EIO])
def test_a_folder_that_cannot_be_synced_holds_a_run_unless_the_disk_fails(
    code, tmp_path, monkeypatch
):
    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", files_only)
    if code == errno.EINVAL:
        assert witnessed(tmp_path).output_sha256 == unbroken()[1].output_sha256
    elif sys.platform != "win32":
        with pytest.raises(VesselError, match="Input/output error"):
            witnessed(tmp_path)


def test_on_windows_a_lock_file_keeps_a_second_writer_out(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def locking(descriptor, mode, length):
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB)
    with monkeypatch.context() as windows:
        windows.setitem(sys.modules, "msvcrt", msvcrt)
        windows.setattr(lock, "sys", SimpleNamespace(platform="win32"))
        first = lock.DirectoryLock(tmp_path)
        with pytest.raises(InputError, match="being written by another run"):
            lock.DirectoryLock(tmp_path)
        first.release()
        lock.DirectoryLock(tmp_path).release()
    assert list(tmp_path.iterdir()) == []


def in_fork(work):
    """What `work` returns, or the message of its error, in a forked process."""
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(False)

    def answer():
        try:
            sending.send(work())
        except VesselError as error:
            sending.send(str(error))

    child = context.Process(target=answer)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    return receiving.recv()


@forks
def test_after_orbax_a_forked_worker_records_and_is_told_how_to_read(tmp_path):
    parent, worker = tmp_path / "parent", tmp_path / "worker"
    expected = witnessed(parent, checkpoint_every=40).output_sha256
    assert in_fork(lambda: witnessed(worker, checkpoint_every=40).output_sha256) == expected
    assert replay(worker).match
    assert 'get_context("spawn")' in in_fork(lambda: replay(parent))


@forks
def test_a_forked_worker_leaves_an_open_run_to_its_parent(tmp_path):
    simulation = arrange(start(busy_network(), "host"))
    with Witness(simulation, tmp_path, duration=100) as witness:
        simulation.advance(30)
        before = contents(tmp_path)
        assert "call close() on this copy" in in_fork(lambda: simulation.advance(10))
        assert in_fork(lambda: witness.close() or simulation.run(10).duration) == 10
        assert "another run" in in_fork(lambda: vessel.resume(tmp_path))
        assert contents(tmp_path) == before
        simulation.advance(70)
    assert replay(tmp_path).output_sha256 == unbroken()[1].output_sha256


@forks
def test_a_worker_that_outlives_the_witness_does_not_keep_its_lock(tmp_path):
    with Witness(arrange(start(busy_network(), "host")), tmp_path, duration=100):
        pool = multiprocessing.get_context("fork").Pool(1)
    with pool:
        assert vessel.resume(tmp_path).output_sha256 == unbroken()[1].output_sha256
