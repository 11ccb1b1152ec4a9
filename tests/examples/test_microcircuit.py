"""The shipped microcircuits, against the sizes in Potjans and Diesmann (2014)."""

import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(("name", "scale"), [("microcircuit", 1), ("microcircuit_tenth", 0.1)])
def test_the_file_has_the_papers_neurons_and_synapses(name, scale):
    text = (ROOT / "graphs" / name / "experiment.toml").read_text(encoding="utf-8")
    assert text == runpy.run_path(ROOT / "benchmarks" / "microcircuit.py")["experiment"](scale)
    tables = tomllib.loads(text)
    neurons = sum(each["size"] for each in tables["populations"].values())
    synapses = sum(each["total"] for each in tables["synapses"].values())
    assert neurons == pytest.approx(77_169 * scale, abs=2)
    assert synapses == pytest.approx(299e6 * scale**2, rel=1e-3)
