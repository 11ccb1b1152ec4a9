"""The worm with graded neurons, against a SciPy integration of the published equations."""

import csv
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import expit

import vessel

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("error:.*gap junctions:vessel.VesselWarning")


def table(name):
    with open(ROOT / "graphs" / "celegans" / name, encoding="utf-8") as file:
        return list(csv.DictReader(file))


NAMES = [row["id"] for row in table("neurons.csv")]
REVERSAL = np.array([-45.0 * (row["transmitter"] == "GABA") for row in table("neurons.csv")])


def conductances(name):
    matrix = np.zeros((279, 279))
    for row in table(name):
        matrix[NAMES.index(row["post"]), NAMES.index(row["pre"])] = 0.1 * int(row["contacts"])
    return matrix


CHEMICAL, GAP = conductances("edges.csv"), conductances("gap_junctions.csv")
PASSIVE = np.diag(0.01 + (GAP + GAP.T).sum(1)) - GAP - GAP.T


def equilibrium(current):
    total = PASSIVE + np.diag(CHEMICAL.sum(1) / 11)
    return np.linalg.solve(total, -0.35 + CHEMICAL @ REVERSAL / 11 + current)


def integrate(thresholds, pieces, interval):
    """The membrane potentials from rest on. Each piece is a duration and the currents."""
    chemical, passive = sparse.csr_array(CHEMICAL), sparse.csr_array(PASSIVE)

    def slopes(t, y, current):
        v, s = y.reshape(2, -1)
        dv = current - 0.35 - passive @ v + chemical @ (s * REVERSAL) - v * (chemical @ s)
        return np.append(dv, 0.001 * expit((v - thresholds) / 8) * (1 - s) - 0.005 * s)

    y, samples = np.append(equilibrium(0), np.full(279, 1 / 11)), []
    pattern = np.block([[PASSIVE, CHEMICAL], [np.eye(279)] * 2]) != 0
    options = {"rtol": 1e-7, "atol": 1e-8, "jac_sparsity": sparse.csr_array(pattern)}
    for duration, current in pieces:
        times = np.arange(interval, duration + 1, interval)
        ys = solve_ivp(slopes, (0, duration), y, "BDF", times, args=(current,), **options).y
        y, samples = ys[:, -1], [*samples, ys[:279].T]
    return np.concatenate(samples)


def into(amplitude, *names):
    return amplitude * np.isin(NAMES, names)


@pytest.fixture(scope="module")
def touched():
    experiment = vessel.load_experiment("celegans_graded")
    v = experiment.simulation().run(experiment.duration).voltages["worm"]
    return v.values, [NAMES.index(name) for name in v.neuron_ids]


def test_the_thresholds_are_the_resting_potentials():
    model = vessel.load_experiment("celegans_graded").network.populations["worm"].model
    np.testing.assert_allclose(model.v_half, equilibrium(0), atol=6e-4)


def test_the_command_neurons_follow_scipy(touched):
    v, columns = touched
    head, tail = into(5, "ALML", "ALMR", "AVM"), into(5, "PLML", "PLMR")
    pieces = [(500, 0), (1000, head), (1500, 0), (1000, tail), (1000, 0)]
    np.testing.assert_allclose(v, integrate(equilibrium(0), pieces, 5)[:, columns], atol=0.01)


def test_the_readme_gives_the_response_of_each_class_at_the_end_of_each_touch(touched):
    v, columns = touched
    head, tail = (v[[299, 799]] - equilibrium(0)[columns]).reshape(2, 5, 2).mean(2)
    readme = (ROOT / "graphs" / "celegans_graded" / "README.md").read_text(encoding="utf-8")
    for column, first, second in zip(columns[::2], head, tail, strict=True):
        assert f"| {NAMES[column][:3]} | {first:+.2f} | {second:+.2f} |" in readme


def test_kunert_2014_follows_scipy_into_the_oscillation():
    example = runpy.run_path(str(ROOT / "examples" / "kunert_2014.py"))
    t, v = example["run"](duration=5000)
    plt.close(example["plot"]((t, v)))
    current = into(2000, "PLML", "PLMR")
    motor = [name[:2] in ("DB", "DD", "VB", "VD") for name in NAMES]
    expected = integrate(equilibrium(current), [(5000, current)], 10) - equilibrium(current)
    np.testing.assert_allclose(v[10:], expected[10:, motor], atol=0.1)
    assert np.ptp(v[300:], axis=0).max() > 5
