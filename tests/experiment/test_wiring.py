"""The keys for wiring, distributions and varying inputs build what Python builds."""

import equinox as eqx
import numpy as np
import pytest

import vessel
from vessel import (
    AllToAll,
    ByDistance,
    FixedTotal,
    Indegree,
    InputError,
    Network,
    PoissonInput,
    Population,
    Probability,
    Synapses,
)

FILES = {
    "places.csv": "id,y,x,kind\n3,0,9,a\n0,0,0,a\n1,4,3,b\n2,0,1,b\n5,1,1,a\n4,2,7,a\n77,,,c\n",
    "few.csv": "id,x\n0,0\n",
    "twice.csv": "id,x\n0,0\n0,1\n",
    "misspelt.csv": "id,x,yy\n0,0,0\n",
    "rates.csv": "t_ms,rate\n1,500\n4,2000\n",
    "pair.csv": "pre,post\n0,1\n",
}
XY = np.array([[0, 0], [3, 4], [1, 0], [9, 0], [7, 2], [1, 1]])
GRID = 2 * np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]])
CELLS = {"a": Population(vessel.LIF(), 6)}
GROUP = '[synapses.g]\npre = "a"\npost = "a"\n'
INPUT = '[inputs.i]\ntarget = "a"\n'
NEAR = 'probability = { distance = "constant", value = 1, cutoff = 2 }\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        text = '[populations.a]\nmodel = "lif"\nsize = 6\n' + text
        for name, content in (FILES | {"experiment.toml": text}).items():
            (tmp_path / name).write_text(content)
        return vessel.load_experiment(tmp_path / "experiment.toml").network

    return load


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ("total = 20\nrepeats = false", FixedTotal(20, repeats=False)),
        ("all_to_all = true\nself_connections = false", AllToAll(self_connections=False)),
        (
            "one_to_one = true\npre_part = { range = [1, 3] }\npost_part = { neurons = [5, 0] }",
            vessel.OneToOne().between([1, 2], [5, 0]),
        ),
        ('indegree = 2\nshared_wiring = "w"', Indegree(2).shared("w")),
        (
            NEAR + 'positions = "places.csv"\nperiod = [10, inf]',
            Probability(ByDistance(1, XY, cutoff=2, period=[10, np.inf])),
        ),
        (
            NEAR + 'positions = "places.csv"\npost_positions = { grid = [2, 3], spacing = 2 }',
            Probability(ByDistance(1, XY, GRID, cutoff=2)),
        ),
    ],
)
def test_wiring_keys_give_the_rule(load, keys, rule):
    expected = Network(CELLS, {"g": Synapses("a", "a", rule, weight=1)})
    assert eqx.tree_equal(load(f"{GROUP}weight = 1\n{keys}"), expected)


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ('"linear", offset = 1, slope = 0.5', 3.5),
        ('"exponential", peak = 2, length = 4', 2 * np.exp(-5 / 4)),
        ('"gaussian", peak = 2, sd = 4', 2 * np.exp(-25 / 32)),
    ],
)
def test_a_weight_and_a_delay_follow_their_profile(load, profile, expected):
    values = f"weight = {{ distance = {profile} }}\ndelay = {{ distance = {profile} }}"
    edges = load(f'{GROUP}edges = "pair.csv"\npositions = "places.csv"\n{values}').edges("g")
    assert edges["weight"] == pytest.approx([expected], rel=1e-6)
    assert edges["delay"].tolist() == [round(expected, 1)]


@pytest.mark.parametrize(
    ("value", "distribution"),
    [
        ("lognormal = [0, 0.5], factor = -2", -2 * vessel.LogNormal(0, 0.5)),
        ("gamma = [2, 3]", vessel.Gamma(2, 3)),
        ("normal = [0, 1], redraw = [0, inf]", vessel.Normal(0, 1, low=0, redraw=True)),
    ],
)
def test_a_value_may_be_drawn_from_any_distribution(load, value, distribution):
    expected = Network({"a": Population(vessel.LIF(bias=distribution), 6)})
    assert eqx.tree_equal(load(f"bias = {{ {value} }}"), expected)


@pytest.mark.parametrize(
    ("keys", "drive"),
    [
        ('"ou"\nsd = 2\ntau = 5\nshared = true', vessel.OUInput("a", 2, 5, shared=True)),
        ('"sine"\namplitude = 2\nfrequency = 8\nphase = 1', vessel.SineInput("a", 2, 8, 1)),
        (
            '"poisson"\nweight = 1\nrate = [500, 2000]\ntimes = [1, 4]',
            PoissonInput("a", [500, 2000], 1, times=[1, 4]),
        ),
        (
            '"poisson"\nweight = 1\nfile = "rates.csv"\nmodulation = 0.5\nfrequency = 8',
            PoissonInput("a", [500, 2000], 1, times=[1, 4], modulation=0.5, frequency=8),
        ),
    ],
)
def test_input_keys_give_the_input(load, keys, drive):
    assert eqx.tree_equal(load(f"{INPUT}kind = {keys}"), Network(CELLS, inputs={"i": drive}))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("probability = 0.5\nrepeats = false", "repeats goes with indegree, outdegree, total"),
        ('edges = "pair.csv"\npre_part = { range = [0, 2] }', "pre_part goes with"),
        ("indegree = 1\nperiod = 5", "period goes with a probability, weight or delay by distance"),
        ("all_to_all = false", "all_to_all must be true"),
        ("indegree = 1\npre_part = { range = [3, 7] }", "no neuron has the id 6"),
        ("indegree = 1\npre_part = { range = [3, 1] }", "pre_part: range must be the first id"),
        (NEAR, "the key 'positions' is missing"),
        (NEAR + 'positions = "few.csv"', "few.csv has no row for neuron 1"),
        (NEAR + 'positions = "twice.csv"', "the id 0 is listed twice"),
        (NEAR + 'positions = "misspelt.csv"', "unknown column 'yy'"),
        (NEAR + "positions = { grid = [2, 2] }", "whose product is 6"),
        ('probability = { distance = "gaussian", peak = 1, sd = 0 }', "sd must be positive"),
        (
            "indegree = 1\ndelay = { normal = [1, 1], clip = [1, 2], redraw = [1, 2] }",
            "exactly one",
        ),
        (f'indegree = 1\n{INPUT}kind = "poisson"\nrate = 5\nfile = "rates.csv"', "leave out rate"),
    ],
)
def test_a_mistake_is_named(load, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(f"{GROUP}weight = 1\n{keys}")
