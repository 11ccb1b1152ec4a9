import zipfile

import numpy as np
import pytest
import zarr
from driving import start
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from witness_rig import contents, forge

import vessel
from vessel import InputError, Network, Population, Witness, open_run, replay
from vessel.runs import voltages
from vessel.runs.voltages import quantise


def noisy(dt=1.0):
    cells = Population(vessel.LIF(bias=vessel.Uniform(10, 20)), 40)
    return start(
        Network({"cells": cells}, {}, {"noise": vessel.NoiseInput("cells", 9.0)}, dt=dt), "host"
    )


def recorded(directory, duration, **options):
    simulation = noisy()
    with Witness(simulation, directory, **options) as witness:
        witness.simulation.record("cells", interval=1.0)
        truth = simulation.run(duration).voltages["cells"].values
    return open_run(directory), truth


@pytest.fixture(scope="module")
def tiered(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("tiered"), 12_000, tiered=True)


def segments_of(run):
    return run.manifest["recordings"][0]["segments"]


def test_voltages_are_sampled_at_1_khz_by_default_and_any_zarr_reader_has_them(tmp_path):
    simulation = noisy(dt=0.1)
    with Witness(simulation, tmp_path) as witness:
        witness.simulation.record("cells", interval=1.0, neurons=[3, 30])
        truth = simulation.run(50).voltages["cells"].values
    run = open_run(tmp_path)
    assert run.voltages("cells").t_ms.tolist() == list(range(1, 51))
    assert np.array_equal(
        run.voltages("cells", start=9.5, stop=20, neurons=30).values, truth[9:20, 1:]
    )
    assert not run.voltage_errors("cells").values.any()
    with zarr.storage.ZipStore(tmp_path / segments_of(run)[0]["path"]) as store:
        assert np.array_equal(zarr.open_group(store, mode="r")["values"][:], truth)
    with pytest.raises(InputError, match="not recorded for the neuron 4"):
        run.voltages("cells", neurons=[3, 4])
    with pytest.raises(InputError, match="exc of 'cells' was not recorded"):
        run.voltages("cells", variable="exc")


def test_each_second_has_the_bits_of_its_age_and_is_within_half_a_bin(tiered):
    run, truth = tiered
    bits = [3] * 2 + [6] * 9 + [8]
    assert [segment["bits"] for segment in segments_of(run)] == bits
    seconds = truth.reshape(12, 1000, 40)
    half_bin = np.ptp(seconds, axis=1, keepdims=True) / 2.0 ** (np.array(bits)[:, None, None] + 1)
    error = abs(run.voltages("cells").values.reshape(seconds.shape) - seconds)
    stated = run.voltage_errors("cells").values.reshape(seconds.shape)
    assert (error <= stated).all() and (stated <= half_bin + 1e-4).all()
    sizes = [run.manifest["files"][segment["path"]]["size"] for segment in segments_of(run)]
    assert all(size < 40_000 * n / 8 + 5000 for size, n in zip(sizes, bits, strict=True))
    assert replay(run.directory, threads=1).match


def test_tiers_leave_the_output_hash_alone(tiered, tmp_path):
    assert recorded(tmp_path, 12_000)[0].output_sha256 == tiered[0].output_sha256


def test_ageing_writes_new_segments_and_removes_the_old(tmp_path):
    before = segments_of(recorded(tmp_path, 2000, tiered=True)[0])
    files = contents(tmp_path)
    run = vessel.resume(tmp_path, duration=3000, threads=1)
    after = contents(tmp_path)
    assert [segment["bits"] for segment in (*before, *segments_of(run))] == [6, 8, 6, 6, 8]
    assert after[before[0]["path"]] == files[before[0]["path"]]
    assert before[1]["path"] not in after
    assert after.keys() == {"run_manifest.json", *run.manifest["files"]}


def test_a_window_decodes_only_its_own_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(voltages, "_CHUNK_NEURONS", 8)
    monkeypatch.setattr(voltages, "_CHUNK_VALUES", 800)
    run, truth = recorded(tmp_path, 1000, checkpoint_every=500)
    opened, open_member = [], zipfile.ZipFile.open

    def noting(file, name, *arguments, **options):
        opened.append(name)
        return open_member(file, name, *arguments, **options)

    monkeypatch.setattr(zipfile.ZipFile, "open", noting)
    window = run.voltages("cells", start=710, stop=750, neurons=[9, 10])
    assert np.array_equal(window.values, truth[710:750, 9:11])
    assert [name for name in opened if "/c/" in name] == ["values/c/2/1"]


def test_a_recording_can_begin_late_and_be_replaced(tmp_path):
    simulation = noisy()
    with Witness(simulation, tmp_path):
        simulation.advance(10)
        simulation.record("cells", neurons=[1, 2], interval=3)
        first = simulation.run(10).voltages["cells"]
        simulation.record("cells", neurons=[2, 3])
        second = simulation.run(3).voltages["cells"]
    run = open_run(tmp_path)
    trace = run.voltages("cells", neurons=2)
    assert trace.steps.tolist() == [12, 15, 18, 21, 22, 23]
    assert trace.values.ravel().tolist() == [*first.values[:, 1], *second.values[:, 0]]
    assert [len(chunk.traces) for chunk in run.chunks(traces=True)] == [0, 1, 1]
    with pytest.raises(InputError, match="change in that window"):
        run.voltages("cells")
    assert replay(tmp_path, threads=1).match


def test_a_segment_that_names_another_codec_is_not_opened(tmp_path):
    run, _ = recorded(tmp_path, 10)
    path = tmp_path / segments_of(run)[0]["path"]
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    with zipfile.ZipFile(path, "w") as file:
        for name, content in members.items():
            file.writestr(name, content.replace(b'"blosc"', b'"numcodecs.pickle"'))
    forge(tmp_path)
    with pytest.raises(InputError, match="other codecs"):
        open_run(tmp_path).voltages("cells")


@settings(max_examples=100)
@given(
    arrays(
        np.float32,
        (6, 3),
        elements=st.floats(width=32, allow_nan=False, allow_infinity=False, allow_subnormal=False),
    ),
    st.sampled_from([8, 6, 3]),
)
def test_any_finite_samples_are_within_the_stated_bound(values, bits):
    stored, exact = quantise(values).coarsened(bits), values.astype(np.float64)
    bound = np.ptp(exact, axis=0) / 2 ** (bits + 1) + 1e-6 * abs(exact).max(axis=0)
    assert stored.codes.max() < 2**bits
    assert (abs(stored.values() - exact) <= bound).all()
    np.testing.assert_allclose(stored.error(), bound, rtol=1e-6, atol=1e-44)
