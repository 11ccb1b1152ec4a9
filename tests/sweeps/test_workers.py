import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import pytest

import vessel
from vessel import Sweep, VesselWarning


def network():
    noise = vessel.PoissonInput("cells", rate=3000.0, weight=2.0)
    return vessel.Network({"cells": vessel.Population(vessel.LIF(), 20)}, {}, {"noise": noise})


def dying_once(marker):
    """A `prepare` that ends its process at the value 3, the first time."""

    def prepare(simulation, bias):
        if bias == 3 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(1)
        simulation.set("cells", "bias", bias)

    return prepare


def biases(marker):
    conditions = {"bias": range(6)}
    return Sweep(network(), 40, seeds=2, conditions=conditions, prepare=dying_once(marker))


def test_a_broken_process_pool_keeps_the_finished_trials(tmp_path):
    sweep, sent = biases(tmp_path / "died"), []

    class Pool(ProcessPoolExecutor):
        def submit(self, function, key, job, trial):
            sent.append(job is not None)
            return super().submit(function, key, job, trial)

    with (
        Pool(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(VesselWarning, match="6 of 12 trials failed.*BrokenProcessPool"),
    ):
        broken = sweep.run(tmp_path / "out", executor=pool)
    assert sum(sent) == 1
    whole = sweep.run()
    assert broken.slice(0, 6).equals(whole.slice(0, 6))
    assert sweep.run(tmp_path / "out").equals(whole)


def test_a_dask_cluster_gets_the_network_once_a_worker_and_outlives_a_killed_one(tmp_path):
    distributed = pytest.importorskip("distributed")
    sweep = biases(tmp_path / "died")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = sweep.run(spikes=True, executor=client.get_executor())
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    assert int((tmp_path / "died").read_text()) != os.getpid()
    for log in logs.values():
        assert sum(key.startswith("network") for each in log for key in each["keys"]) <= 1
    assert [len(sweep.spikes(n)["cells"]) for n in range(12)] == table["n_spikes"].to_pylist()
    assert table.equals(sweep.run())
