import functools

import pytest
from driving import Meter, start

from vessel import CurrentInput, InputError, Network, Population

# Each input, and what its neurons get in the steps that end at 1, 2, … 10 ms.
CASES = {
    "constant": ({"amplitude": [1, 2]}, ["1111111111", "2222222222"]),
    "late": ({"amplitude": 1, "start": 3}, ["0001111111"]),
    "pulse": ({"amplitude": 1, "start": 2, "stop": 4.5}, ["0011100000"]),
    "train": ({"amplitude": 1, "start": 1, "stop": 3, "period": 3}, ["0110110110"]),
    "unbroken": ({"amplitude": 1, "stop": 2, "period": 2}, ["1111111111"]),
    "table": ({"amplitude": [1, 2, 3], "times": [2, 3, 7]}, ["0012222333"]),
    "columns": ({"amplitude": [[1, 2], [3, 0]], "times": [0, 4]}, ["1111333333", "2222000000"]),
    "gated": ({"amplitude": [1, 2], "times": [0, 4], "start": 2, "stop": 6}, ["0011220000"]),
}


@functools.cache
def episodes(engine):
    ids = {name: [f"{name}{k}" for k in range(len(rows))] for name, (_, rows) in CASES.items()}
    inputs = {
        name: CurrentInput("cells", neurons=ids[name], **arguments)
        for name, (arguments, _) in CASES.items()
    }
    inputs |= {name: CurrentInput("cells", 2.0, neurons=["both"]) for name in ("one", "other")}
    # In an order other than that in which the inputs list them.
    cells = Population(
        Meter(), ids=[each for some in ids.values() for each in some[::-1]] + ["both"]
    )
    simulation = start(Network({"cells": cells}, inputs=inputs, dt=1.0), engine)
    simulation.record("cells", "current")
    simulation.reset(at=10)
    traces = [simulation.run(10).traces["cells", "current"] for _ in range(2)]
    return [
        {i: "".join(f"{x:g}" for x in row) for i, row in zip(t.neuron_ids, t.values.T, strict=True)}
        for t in traces
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_current_is_on_in_the_steps_after_its_start_up_to_its_stop(engine, name):
    expected = CASES[name][1]
    assert [episodes(engine)[0][f"{name}{k}"] for k in range(len(expected))] == expected


def test_currents_add(engine):
    assert episodes(engine)[0]["both"] == "4" * 10


def test_times_count_from_the_last_reset(engine):
    first, second = episodes(engine)
    assert first == second


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"start": 2, "stop": 2.01}, "stop must be at least one step"),
        ({"start": -1}, "start must be finite and not negative"),
        ({"start": [1, 2]}, "start must be a finite number"),
        ({"start": 1e9}, r"start must be under 2\*\*31 steps"),
        ({"period": 5}, "a period needs a stop"),
        ({"stop": 6, "period": 5}, "at most one period after start"),
        ({"neurons": []}, "neurons is empty"),
        ({"neurons": [0, 0]}, "listed twice"),
        ({"neurons": [2]}, "no neuron has the id 2"),
        ({"amplitude": [1, 2], "times": [1, 1.01]}, "times must be rising"),
        ({"amplitude": [1, 2], "times": [[1], [2]]}, "times must be a flat list"),
        ({"amplitude": [1, 2, 3], "times": [1, 2]}, "for each of the 2 times"),
        ({"amplitude": [[1], [2, 3]], "times": [1, 2]}, "differ in length"),
    ],
)
def test_an_impossible_current_is_refused(arguments, cause):
    current = CurrentInput("cells", **{"amplitude": 1.0} | arguments)
    with pytest.raises(InputError, match=f"inputs.step: .*{cause}"):
        Network({"cells": Population(Meter(), 2)}, inputs={"step": current})
