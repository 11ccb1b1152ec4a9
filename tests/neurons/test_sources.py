import functools

import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import InputError, Network, PoissonSource, Population, SpikeSource

CHANCES = np.array([0, 0.001, 0.3, 1])


@functools.cache
def outcome(engine):
    given = SpikeSource(["b", "a", "a", "b", "a"], [7.0, 0.15, 0.0, 0.04, 0.1])
    populations = {
        "given": Population(given, ids=["a", "b", "silent"]),
        "random": Population(PoissonSource(np.repeat(CHANCES * 10_000, 200)), 800),
        "led": Population(PoissonSource(100.0), 200),
    }
    inputs = {"more": vessel.CurrentInput("led", 900.0)}
    return start(Network(populations, inputs=inputs), engine).run(200)


def test_given_spikes_are_emitted_on_their_steps_time_zero_included(engine):
    assert events(outcome(engine).spikes["given"]) == [(0, 0), (0, 1), (1, 0), (2, 0), (70, 1)]


def test_a_poisson_source_has_the_mean_and_variance_of_its_rate(engine):
    counts = outcome(engine).spikes["random"].counts().reshape(4, 200)
    variance = 2000 * CHANCES * (1 - CHANCES)
    assert (abs(counts.mean(axis=1) - 2000 * CHANCES) <= 4 * np.sqrt(variance / 200)).all()
    np.testing.assert_allclose(counts.var(axis=1), variance, rtol=0.35)


def test_a_current_adds_to_the_rate(engine):
    assert outcome(engine).rates["led"] == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (PoissonSource(20_000.0), "at most 10000 Hz, since a source emits one spike a step"),
        (PoissonSource(-1.0), "rate must be zero or more"),
        (SpikeSource([1, 1], [1.0, 1.04]), "neuron 1 fires twice in the step at 1 ms"),
        (SpikeSource([2], [1.0]), "no neuron has the id 2"),
        (SpikeSource([0], [-1.0]), "not negative"),
        (SpikeSource([0, 1], [1.0]), "2 neurons for 1 times"),
        (SpikeSource([0], [1e9]), r"silent for 2\*\*31 steps"),
    ],
)
def test_spikes_that_cannot_be_emitted_are_refused(model, cause):
    with pytest.raises(InputError, match=f"populations.source: .*{cause}"):
        Network({"source": Population(model, 2)})


def test_a_source_takes_no_synapses_and_given_spikes_take_no_current():
    populations = {"source": Population(SpikeSource(), 2)}
    with pytest.raises(InputError, match="takes no synaptic input"):
        Network(
            populations, {"g": vessel.Synapses("source", "source", vessel.OneToOne(), weight=1)}
        )
    with pytest.raises(InputError, match="takes no current"):
        Network(populations, inputs={"i": vessel.CurrentInput("source", 1.0)})
