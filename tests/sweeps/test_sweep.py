import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import vessel
from vessel import InputError, Simulation, Sweep, VesselWarning

IDS = 720575940600000001 + np.arange(20)
FIRST = int(IDS[0])


def network(weight=2.0):
    return vessel.Network(
        {"cells": vessel.Population(vessel.LIF(), ids=IDS)},
        {"loop": vessel.Synapses("cells", "cells", vessel.Indegree(4), weight=weight)},
        {"noise": vessel.PoissonInput("cells", rate=3000.0, weight=2.0)},
    )


def prepare(simulation, rate=3000.0, lesion=None):
    simulation.set("noise", "rate", rate)
    if lesion is not None:
        simulation.silence("cells", lesion)


def alone(seed, **condition):
    simulation = Simulation(network(), seed=seed)
    prepare(simulation, **condition)
    return simulation.run(40), simulation.output_sha256


def test_crossed_trials_are_those_of_separate_simulations(tmp_path):
    conditions = {"rate": np.array([2500, 3500]), "lesion": [None, FIRST]}
    sweep = Sweep(network(), 40, seeds=[7, 3], conditions=conditions, prepare=prepare)
    table = sweep.run(tmp_path, spikes=True, workers=3)
    assert table.equals(pq.read_table(tmp_path / "trials.parquet"))
    rows, spikes = table.to_pylist(), pq.read_table(tmp_path / "spikes.parquet").to_pandas()
    assert [(row["rate"], row["lesion"], row["seed"]) for row in rows] == [
        (rate, lesion, seed) for rate in (2500, 3500) for lesion in (None, FIRST) for seed in (7, 3)
    ]
    for trial, row in enumerate(rows):
        result, digest = alone(row["seed"], rate=row["rate"], lesion=row["lesion"])
        expected = result.spikes["cells"]
        assert (row["output_sha256"], row["n_spikes"]) == (digest, len(expected))
        assert row["cells_hz"] == pytest.approx(len(expected) / 20 / 0.04)
        assert np.array_equal(sweep.spikes(trial)["cells"].t_ms, expected.t_ms)
        assert np.array_equal(spikes[spikes.trial == trial].neuron_id, expected.neuron_ids)
    assert len({row["output_sha256"] for row in rows}) > 4
    again = sweep.simulation(6, threads=2)
    again.run(40)
    assert again.output_sha256 == rows[6]["output_sha256"]


def test_listed_conditions_and_an_own_measure():
    table = Sweep(
        network(),
        40,
        conditions=[{"rate": 2500}, {"lesion": IDS[:2]}],
        prepare=prepare,
        measure=lambda result: {"counts": result.spikes["cells"].counts()},
    ).run()
    assert table["rate"].to_pylist() == [2500, None]
    assert table["lesion"].to_pylist() == [None, IDS[:2].tolist()]
    assert (
        table["counts"][1].as_py() == alone(0, lesion=IDS[:2])[0].spikes["cells"].counts().tolist()
    )


def test_a_failed_trial_loses_no_other_and_is_tried_again(tmp_path):
    broken, seen = {2600}, []

    def fragile(simulation, rate):
        seen.append(rate)
        prepare(simulation, rate)
        if rate in broken:
            raise RuntimeError("no such luck")

    sweep = Sweep(network(), 40, conditions={"rate": [2500, 2600, 2700]}, prepare=fragile)
    with pytest.warns(VesselWarning, match="1 of 3 trials failed, first trial 1"):
        table = sweep.run(tmp_path, workers=1)
    assert table["error"].to_pylist() == [None, "RuntimeError: no such luck", None]
    assert table["output_sha256"][2].as_py() == alone(0, rate=2700)[1]
    broken.clear(), seen.clear()
    assert sweep.run(tmp_path)["output_sha256"][1].as_py() == alone(0, rate=2600)[1]
    assert seen == [2500, 2700, 2600]  # a test of prepare, the repeated trial, the missing one


def test_an_interrupted_sweep_goes_on_and_can_be_extended(tmp_path):
    calls = []

    def stopping(simulation):
        calls.append(simulation)
        if len(calls) == 1 + 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Sweep(network(), 40, seeds=5, prepare=stopping).run(tmp_path, workers=1)
    stored = sorted((tmp_path / "trials").iterdir())
    assert len(stored) == 3
    stored[0].write_bytes(stored[0].read_bytes()[:100])
    with pytest.warns(VesselWarning, match="damaged"):
        table = Sweep(network(), 40, seeds=6, prepare=stopping).run(tmp_path)
    assert len(calls) == (1 + 4) + (1 + 1 + 4)
    assert table.equals(Sweep(network(), 40, seeds=6).run())


def test_spikes_that_were_not_kept_are_made_when_asked_for(tmp_path):
    sweep = Sweep(network(), 40)
    sweep.run(tmp_path)
    with pytest.raises(InputError, match="spikes=True"):
        sweep.spikes(0)
    sweep.run(tmp_path, spikes=True)
    assert len(sweep.spikes(0)["cells"]) == alone(0)[0].n_spikes
    Sweep(network(), 40, seeds=[4, 0]).run(tmp_path)
    numbers = pq.read_table(tmp_path / "spikes.parquet")["trial"]
    assert np.bincount(numbers).tolist() == [alone(seed)[0].n_spikes for seed in (4, 0)]


def test_a_named_value_that_has_changed_is_run_again(tmp_path):
    def run(rate):
        levels = {"named": vessel.PoissonInput("cells", rate, weight=2.0), "other": None}
        return Sweep(
            network(),
            40,
            conditions={"stimulus": levels},
            prepare=lambda s, stimulus: stimulus and s.set_input("noise", stimulus),
        ).run(tmp_path)["n_spikes"][0]

    assert run(0.0).as_py() == 0 < run(3000.0).as_py()


def test_a_named_range_that_has_changed_is_run_again(tmp_path):
    for lesion in (range(FIRST, FIRST + 1), range(FIRST, FIRST + 20)):
        conditions = {"lesion": {"some": lesion, "none": None}}
        table = Sweep(network(), 40, conditions=conditions, prepare=prepare).run(tmp_path)
        assert table["output_sha256"][0].as_py() == alone(0, lesion=lesion)[1]


def test_a_refused_condition_leaves_nothing_for_the_next_trial():
    conditions = [{"rate": 3500.0, "lesion": 5}, {}]
    sweep = Sweep(network(), 40, conditions=conditions, prepare=prepare)
    with pytest.warns(VesselWarning, match="InputError"):
        assert sweep.run(workers=1)["output_sha256"].to_pylist() == [None, alone(0)[1]]


def test_listed_conditions_with_equal_arrays_can_be_gone_on_with(tmp_path):
    conditions = [{"lesion": IDS[:2], "rate": rate} for rate in (2500, 3500)]
    sweep = Sweep(network(), 40, conditions=conditions, prepare=prepare)
    assert sweep.run(tmp_path).equals(sweep.run(tmp_path))


def test_a_directory_of_another_sweep_is_refused_and_kept(tmp_path):
    out = tmp_path / "out"
    table = Sweep(network(), 40).run(out)
    for other, cause in [
        (Sweep(network(3.0), 40), "another network"),
        (Sweep(network(), 50), "another duration"),
        (Sweep(network(), 40, prepare=lambda s: prepare(s, 2000.0)), "another hash"),
        (Sweep(network(), 40, measure=lambda result: 1), "other measures"),
    ]:
        with pytest.raises(InputError, match=cause):
            other.run(out)
    assert pq.read_table(out / "trials.parquet").equals(table)
    with pytest.raises(InputError, match="holds no sweep"):
        Sweep(network(), 40).run(tmp_path)
    about = json.loads((out / "sweep.json").read_text())
    (out / "sweep.json").write_text(json.dumps(about | {"format_version": 2}))
    with pytest.raises(InputError, match="install a newer one"):
        Sweep(network(), 40).run(out)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"conditions": {"rate": [1]}, "prepare": None}, "nothing applies"),
        ({"conditions": {"rates": [1]}}, "did you mean 'rate'"),
        ({"conditions": [{"a": 1}, {}], "prepare": lambda s, a: None}, "missing.*'a'"),
        ({"conditions": {"rate": 5}}, "rate: needs a list"),
        ({"conditions": {"rate": []}}, "no values"),
        ({"conditions": {"seed": [1]}}, "name of a column"),
        ({"conditions": {"rate": [object()]}}, "give it a name"),
        ({"conditions": [1, 2]}, "list of dictionaries"),
        ({"conditions": dict.fromkeys("abcdefgh", range(10))}, "at most"),
    ],
)
def test_a_bad_description_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Sweep(network(), 40, **{"prepare": prepare} | options)


def test_a_mixture_of_values_keeps_every_digit():
    conditions = {"x": [0.5, FIRST]}
    table = Sweep(network(), 1, conditions=conditions, prepare=lambda s, x: None).run()
    assert table["x"].to_pylist() == ["0.5", str(FIRST)]


def test_a_network_that_prepare_returns_is_not_dropped_in_silence():
    conditions = {"weight": [1.0, 3.0]}
    sweep = Sweep(network(), 5, conditions=conditions, prepare=lambda _, weight: network(weight))
    with pytest.raises(InputError, match="prepare returned a Network"):
        sweep.run(workers=1)


def test_a_misspelt_parameter_is_refused_before_any_trial_runs(tmp_path):
    seen = []

    def misspelling(simulation, bias):
        seen.append(bias)
        simulation.set("cells", "bais", bias)

    sweep = Sweep(network(), 5, seeds=3, conditions={"bias": [1, 2]}, prepare=misspelling)
    with pytest.raises(InputError, match="did you mean 'bias'"):
        sweep.run(tmp_path / "out")
    assert seen == [1, 2] and not (tmp_path / "out").exists()


def test_a_table_of_failed_trials_is_not_plotted():
    conditions = {"rate": [2500, 3500]}
    sweep = Sweep(network(), 5, conditions=conditions, prepare=prepare, measure=lambda _: None)
    with pytest.warns(VesselWarning, match="2 of 2 trials failed.*measure returned None"):
        table = sweep.run(workers=1)
    with pytest.raises(InputError, match="every trial failed, the first with InputError: measure"):
        vessel.plot.sweep_curves(table, "rate", "cells_hz")


def test_a_factor_that_prepare_forgets_draws_a_warning():
    def forgetful(simulation, rate, lesion):
        prepare(simulation, rate)

    conditions = {"rate": [2500, 3500], "lesion": [None, FIRST]}
    with pytest.warns(VesselWarning, match="^'lesion' had no effect"):
        Sweep(network(), 40, seeds=2, conditions=conditions, prepare=forgetful).run(workers=1)
