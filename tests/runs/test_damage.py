import contextlib
import json
import random
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from witness_rig import contents, forge, witnessed

import vessel
from vessel import InputError, open_run, replay
from vessel.arrays.hashing import json_sha256
from vessel.connectome.activity import spikes_in_window
from vessel.runs.manifest import MANIFEST, file_record


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A run with every kind of file, and what reading it gives."""
    directory = tmp_path_factory.mktemp("damage") / "run"
    run = witnessed(directory, checkpoint_every=60, tiered=True, raster=True)
    return directory, contents(directory), read_all(run.directory)


def read_all(directory):
    run = open_run(directory)
    arrays = [run.spikes("cells").steps, run.voltages("cells").values, run.weights("loop")]
    return [each.tobytes() for each in (*arrays, *(one.value for one in run.interventions()))]


@contextlib.contextmanager
def replaced(sound, name, content):
    directory, files, _ = sound
    (directory / name).unlink()
    if content is not None:
        (directory / name).write_bytes(content)
    try:
        yield directory
    finally:
        for each in (name, MANIFEST):
            (directory / each).write_bytes(files[each])


def flipped(content, at, bits):
    at %= len(content)
    return content[:at] + bytes([content[at] ^ bits]) + content[at + 1 :]


def damaged(data, content):
    at = data.draw(st.integers(-len(content), len(content) - 1))
    forms = [flipped(content, at, data.draw(st.integers(1, 255))), content[:at], content + b"\0"]
    return data.draw(st.sampled_from(forms))


def test_one_changed_byte_in_any_file_is_reported_by_replay(sound):
    names = sound[1].keys() - {MANIFEST}
    assert {name.partition("/")[0] for name in names} == {
        *("network.npz", "spikes.parquet", "weights.parquet", "raster.png"),
        *("spikes", "interventions", "voltages", "checkpoints"),
    }
    for name in names:
        content = sound[1][name]
        for changed in (*(flipped(content, at, 1) for at in (0, len(content) // 2, -1)), None):
            with replaced(sound, name, changed) as directory:
                verdict = replay(directory)
            assert (verdict.match, verdict.file) == (False, name)
            assert name in verdict.message


@settings(max_examples=150)
@given(data=st.data())
def test_a_changed_byte_of_the_manifest_is_refused_or_changes_nothing(sound, data):
    content = damaged(data, sound[1][MANIFEST])
    with replaced(sound, MANIFEST, content) as directory:
        try:
            open_run(directory)
        except InputError as error:
            assert MANIFEST in str(error)
        else:
            assert json.loads(content) == json.loads(sound[1][MANIFEST])


@settings(max_examples=25)
@given(data=st.data())
def test_a_damaged_run_reads_right_or_names_the_file(sound, data):
    name = data.draw(st.sampled_from([each for each in sound[1] if each != MANIFEST]))
    with replaced(sound, name, damaged(data, sound[1][name])) as directory:
        try:
            assert read_all(directory) == sound[2]
        except InputError as error:
            assert name in str(error)


@settings(max_examples=20)
@given(data=st.data())
def test_damage_that_the_manifest_vouches_for_gives_no_other_error(sound, data):
    names = [each for each in sound[1] if each.endswith((".npz", ".parquet", ".zip", "_METADATA"))]
    name = data.draw(st.sampled_from(names))
    with replaced(sound, name, damaged(data, sound[1][name])) as directory:
        forge(directory)
        with contextlib.suppress(InputError):
            if replay(directory, threads=1).match:
                assert read_all(directory) == sound[2]


def test_a_window_of_a_damaged_spike_table_is_right_or_names_the_file(sound):
    content = sound[1]["spikes.parquet"]
    expected = spikes_in_window(sound[0], 0, 100, "cells")
    # The pages come before the footer, whose length is in the last 8 bytes.
    pages = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    for at in random.Random(0).sample(range(pages), 40):
        with replaced(sound, "spikes.parquet", flipped(content, at, 1)) as directory:
            try:
                np.testing.assert_equal(spikes_in_window(directory, 0, 100, "cells"), expected)
            except InputError as error:
                assert "spikes.parquet" in str(error)


def places(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*path, key)
            yield from places(node[key], (*path, key)) if key != "files" else ()


@settings(max_examples=30)
@given(data=st.data())
def test_any_value_in_a_sealed_manifest_gives_a_verdict_or_a_clear_error(sound, data):
    content = json.loads(sound[1][MANIFEST])
    del content["manifest_sha256"]
    *parents, key = data.draw(st.sampled_from(list(places(content))))
    node = content
    for parent in parents:
        node = node[parent]
    node[key] = data.draw(
        st.sampled_from([None, -1, 0, 1, 7, 2**62, "", "beat", "network.npz", []])
    )
    text = json.dumps(content | {"manifest_sha256": json_sha256(content)})
    with replaced(sound, MANIFEST, text.encode()) as directory, contextlib.suppress(InputError):
        assert replay(directory, threads=1).message


def test_a_manifest_cannot_name_a_file_outside_its_directory(sound, tmp_path):
    directory = shutil.copytree(sound[0], tmp_path / "run")
    (tmp_path / "mine").write_text("mine")
    record = file_record(tmp_path / "mine")
    forge(directory, files={"../mine": record})
    with pytest.raises(InputError, match=f"{MANIFEST} is damaged"):
        vessel.resume(directory)
    assert (tmp_path / "mine").exists()


def test_a_damaged_run_is_not_resumed_and_stays_as_it_is(sound):
    name = next(each for each in sound[1] if each.startswith("spikes/"))
    with replaced(sound, name, b"") as directory:
        before = contents(directory)
        with pytest.raises(InputError, match=f"{name} is damaged"):
            vessel.resume(directory, duration=200)
        assert contents(directory) == before


def test_what_is_not_a_run_is_called_so(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        replay(tmp_path)
    with pytest.raises(InputError, match="no such run directory"):
        open_run(tmp_path / "absent")
