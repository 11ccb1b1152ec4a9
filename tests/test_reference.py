"""Spikes and weights that NEST and Brian2 gave for the same experiment files."""

import csv
import json
import tomllib
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from driving import command

CASES = Path(__file__).parent / "reference"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def spikes_of(case, engine, out, capsys):
    """The spikes of all but the sources, as Vessel gives them and as expected."""
    experiment = tomllib.loads((case / "experiment.toml").read_text())
    status, output, errors = command(
        capsys, "run", case, "--engine", engine, "--out", out, "--json"
    )
    assert status == 0, errors
    assert json.loads(output)["engine"] == engine
    return [
        Counter(
            (row["population"], str(row["neuron_id"]), float(row["t_ms"]))
            for row in rows
            if experiment["populations"][row["population"]]["model"] != "spikes"
        )
        for rows in (
            pq.read_table(out / "spikes.parquet").to_pylist(),
            rows_of(case / "expected_spikes.csv"),
        )
    ]


@pytest.mark.parametrize(
    "name", ["lif_exponential", "lif_alpha", "lif_delta", "izhikevich", "gap_junctions"]
)
def test_every_spike_is_the_reference_simulators(name, engine, tmp_path, capsys):
    given, expected = spikes_of(CASES / name, engine, tmp_path / "run", capsys)
    assert given == expected


def test_stdp_gives_the_spikes_and_weights_of_brian2(engine, tmp_path, capsys):
    given, expected = spikes_of(CASES / "stdp", engine, tmp_path / "run", capsys)
    assert given == expected
    learned, wanted = (
        {(int(row["pre"]), int(row["post"])): float(row["weight"]) for row in rows}
        for rows in (
            pq.read_table(tmp_path / "run" / "weights.parquet").to_pylist(),
            rows_of(CASES / "stdp" / "expected_weights.csv"),
        )
    )
    assert learned == pytest.approx(wanted, abs=1e-4)


def test_the_fly_mushroom_body_gives_99_percent_of_the_spikes_of_brian2(
    shared, engine, tmp_path, capsys
):
    case = shared / "reference" / "fly_mushroom_body"
    given, expected = spikes_of(case, engine, tmp_path / "run", capsys)
    assert (given & expected).total() >= 0.99 * max(given.total(), expected.total())
