import numpy as np
import pytest
from learning_rig import DT, DURATION, ENGINES, FEW, Rig, taught, varied

import vessel
from vessel import TsodyksMarkram


def test_deliveries_follow_the_equations_with_the_same_bits_on_both_engines():
    facilitating = TsodyksMarkram(
        release=varied(0.05, 0.6, FEW),
        tau_recovery=varied(10, 200, FEW),
        tau_facilitation=varied(10, 100, FEW),
    )
    rig = Rig(
        depressing=(TsodyksMarkram(tau_recovery=50.0), varied(0, 1, FEW)),
        facilitating=(facilitating, varied(-1, 1, FEW)),
    )
    simulations = [rig.start(engine) for engine in ENGINES]
    for simulation in simulations:
        simulation.set_learning(False)
        simulation.run(DURATION)
    for name, group in rig.groups.items():
        u, x, shares = 0, 1, 0
        kept = np.exp(-DT / group.each("tau_facilitation")) if name == "facilitating" else 0
        for arrived in group.arrived[1:]:
            u, x = u * kept, 1 - (1 - x) * np.exp(-DT / group.each("tau_recovery"))
            u = u + arrived * group.each("release") * (1 - u)
            shares, x = shares + arrived * u * x, x - arrived * u * x
        expected = group.weight, group.by_target(group.weight * shares)
        for simulation in simulations:
            rig.assert_learned(simulation, name, expected)
    assert simulations[0].output_sha256 == simulations[1].output_sha256


def regular_train(rule):
    group = {"connect": vessel.OneToOne(), "weight": 1.0, "plasticity": rule}
    return taught(([0] * 60, 20.0 * np.arange(60), 1), ([], [], 1), {"train": group}, dt=1.0)


def test_a_regular_train_settles_at_the_closed_form():
    rule = TsodyksMarkram(release=0.2, tau_recovery=100.0, tau_facilitation=50.0)
    simulation = vessel.Simulation(regular_train(rule))
    simulation.record("post", "train")
    delivered = np.diff(simulation.run(1200).traces["post", "train"].values[:, 0], prepend=0)
    u = 0.2 / (1 - 0.8 * np.exp(-20 / 50))
    x = (1 - np.exp(-20 / 100)) / (1 - (1 - u) * np.exp(-20 / 100))
    assert delivered[delivered > 0][[0, -1]] == pytest.approx([0.2, u * x], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("release", 0), ("release", 1.1), ("tau_recovery", 0), ("tau_facilitation", -1)],
)
def test_a_bad_constant_is_named(name, value):
    with pytest.raises(vessel.InputError, match=f"{name} must be"):
        regular_train(TsodyksMarkram(**{name: value}))
