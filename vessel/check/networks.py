"""The networks of the check. Together they use every built-in model, input, rule and coupling.

All their numbers are literals or come from Vessel's own generator, since NumPy's functions may
round differently on another machine.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp

import vessel
from vessel.exact.random import RandomStream
from vessel.experiment.examples import shipped
from vessel.network.network import Network
from vessel.neurons.base import NeuronModel, Real
from vessel.neurons.lif import LIF
from vessel.neurons.population import Population
from vessel.neurons.receptors import Receptor
from vessel.synapses.connections import Indegree
from vessel.synapses.group import Synapses
from vessel.values.distributions import Uniform

DURATION = 100.0
REWARDS = {40.0: 1.0, 70.0: -0.5}
"""By time in ms, for a network with dopamine."""
TIMED = "cuba_4k"
"""The network that is large enough for its speed to mean something."""

# More than one vector of the host engine, and not a whole number of them.
_SIZE = 20


def _driven(models: Mapping[str, tuple[NeuronModel, float]]) -> Network:
    """A population of each model, which gets Poisson spikes with the weight beside it."""
    populations = {name: Population(model, _SIZE) for name, (model, _) in models.items()}
    synapses = {
        name: Synapses("source", name, Indegree(4), weight=Uniform(0, weight), delay=1.0)
        for name, (_, weight) in models.items()
    }
    source = Population(vessel.PoissonSource(rate=100.0), _SIZE)
    return Network(populations | {"source": source}, synapses)


def _simple_neurons() -> Network:
    return _driven(
        {
            "alpha": (LIF(kernel="alpha", bias=Uniform(10, 20)), 4.0),
            "conductance": (vessel.ConductanceLIF(bias=Uniform(5, 15)), 0.3),
            "elif": (vessel.ELIF(bias=1.5), 2.0),
            "fixed_point": (vessel.FixedPointIF(leak=0.01), 0.6),
            "izhikevich": (vessel.Izhikevich(bias=Uniform(4, 12)), 3.0),
            "readout": (vessel.Readout(), 1.0),
            "shiu2024": (vessel.Shiu2024(), 15.0),
        }
    )


def _ode_neurons() -> Network:
    nmda = Receptor(tau=100, tau_rise=2, reversal=0, magnesium=1)
    receptor_lif = vessel.ReceptorLIF(receptors={"nmda": nmda}, bias=600.0, method="midpoint")
    return _driven(
        {
            "adaptive": (vessel.AdaptiveLIF(bias=Uniform(15, 25), method="euler"), 2.0),
            "adex": (vessel.AdEx(bias=Uniform(600, 1200)), 2.0),
            "hodgkin_huxley": (vessel.HodgkinHuxley(bias=Uniform(5, 12)), 2.0),
            "receptors": (receptor_lif, 2.0),
        }
    )


def _inputs() -> Network:
    inputs = {
        "current": vessel.CurrentInput("cells", [4.0, 12.0], times=[0.0, 30.0]),
        "noise": vessel.NoiseInput("cells", sd=10.0),
        "ou": vessel.OUInput("cells", sd=4.0, tau=5.0),
        "poisson": vessel.PoissonInput("cells", 800.0, weight=2.0, modulation=0.5, frequency=30.0),
        "sine": vessel.SineInput("cells", amplitude=6.0, frequency=40.0),
    }
    return Network({"cells": Population(LIF(), _SIZE)}, inputs=inputs)


def _wide_vectors() -> Network:
    """Enough neurons for the host's wider kernel, and a rate at which high counts are common."""
    inputs = {"poisson": vessel.PoissonInput("cells", 40000.0, weight=0.1)}
    return Network({"cells": Population(LIF(), 300)}, inputs=inputs)


def _wiring() -> Network:
    def group(connect: vessel.Connection, weight: Any, delay: Any = 1.0) -> Synapses:
        return Synapses("cells", "cells", connect, weight=weight, delay=delay)

    synapses = {
        "all": group(vessel.AllToAll(), -0.05),
        "edges": group(vessel.Edges([0, 1, 1], [5, 6, 7]), [1.0, -2.0, 3.0]),
        "outdegree": group(vessel.Outdegree(3), vessel.LogNormal(-1.0, 0.5), Uniform(0.1, 4)),
        "probability": group(vessel.Probability(0.2), vessel.Normal(0.0, 0.5)),
        "total": group(vessel.FixedTotal(50), vessel.Gamma(2.0, 0.2)),
        "hyperedges": vessel.Hyperedges("cells", "cells", [[0, 1], [2]], [[3], [4, 5]], weight=1.0),
    }
    cells = Population(LIF(kernel="delta", bias=Uniform(14, 25)), _SIZE)
    return Network({"cells": cells}, synapses)


def _denormals() -> Network:
    """After one spike the synaptic currents decay to the smallest floats, which must be flushed."""
    populations = {
        "source": Population(vessel.SpikeSource(range(_SIZE), [1.0] * _SIZE), _SIZE),
        "cells": Population(LIF(tau_exc=Uniform(0.8, 1.3)), _SIZE),
    }
    once = Synapses("source", "cells", vessel.OneToOne(), weight=1.0)
    return Network(populations, {"once": once})


def _plastic(rules: Mapping[str, Any], port: str) -> Network:
    """A recurrent group for each rule, or list of rules, among neurons that fire by themselves."""
    synapses = {
        name: Synapses(
            "cells",
            "cells",
            Indegree(3),
            weight=Uniform(0.2, 0.8),
            plasticity=rule,
            port=port,
            delay=1.0,
        )
        for name, rule in rules.items()
    }
    return Network({"cells": Population(LIF(bias=Uniform(20, 40)), _SIZE)}, synapses)


def _spike_timing_rules() -> Network:
    stdp = vessel.STDP(a_plus=0.02, a_minus=0.02, w_max=1.0)
    inhibitory = vessel.InhibitorySTDP(learning_rate=0.01, w_min=0.0, w_max=1.0)
    return _plastic(
        {
            "combined": [stdp, vessel.TsodyksMarkram(), vessel.Normalisation(total=1.5)],
            "inhibitory": inhibitory,
            "power_law": vessel.PowerLawSTDP(w_max=2.0),
            "triplet": vessel.TripletSTDP(w_max=1.0),
        },
        port="inh",
    )


def _reward_and_voltage_rules() -> Network:
    return _plastic(
        {
            "reward": vessel.RewardSTDP(a_plus=0.1, a_minus=0.1, w_max=1.0),
            "voltage": vessel.VoltageSTDP(w_max=1.0),
        },
        port="exc",
    )


def _eprop() -> Network:
    def group(pre: str, post: str) -> Synapses:
        rule = vessel.EProp(learning_rate=0.01)
        return Synapses(pre, post, Indegree(3), weight=Uniform(-0.2, 0.2), plasticity=rule)

    populations = {
        "hidden": Population(vessel.EPropLIF(b=0.1, bias=Uniform(1, 5)), _SIZE),
        "output": Population(vessel.Actor(), _SIZE),
    }
    signal: dict[str, Any] = {"value": "sensitivity", "port": "learning_signal"}
    synapses = {
        "recurrent": group("hidden", "hidden"),
        "outward": group("hidden", "output"),
        "feedback": vessel.Coupling("output", "hidden", Indegree(3), weight=1.0, **signal),
    }
    return Network(populations, synapses)


def _heterosynaptic() -> Network:
    receptors = {"fast": Receptor(tau=3), "dopamine": Receptor(tau=10, modulatory=True)}
    cell = vessel.ReceptorLIF(bias=Uniform(600, 1000), receptors=receptors)
    rule = vessel.Heterosynaptic(depression=0.01, recovery=0.005, w_max=100.0, tau_pre=20.0)
    synapses = {
        "fast": Synapses("cells", "cells", Indegree(3), weight=50.0, port="fast", plasticity=rule),
        "release": Synapses("cells", "cells", Indegree(2), weight=0.5, port="dopamine"),
    }
    return Network({"cells": Population(cell, _SIZE)}, synapses)


def _actor_critic() -> Network:
    def group(post: str, weight: Any, rule: Any = None, port: str = "v") -> Synapses:
        return Synapses("place", post, Indegree(3), weight=weight, plasticity=rule, port=port)

    populations = {
        "place": Population(vessel.PoissonSource(rate=200.0), _SIZE),
        "critic": Population(vessel.Critic(bias=0.5), _SIZE),
        "actor": Population(vessel.Actor(), _SIZE),
    }
    release: dict[str, Any] = {"value": "dopamine", "port": "dopamine"}
    synapses = {
        "value": group("critic", Uniform(-0.2, 0.2), vessel.TDLearning.preset("critic")),
        "policy": group("actor", Uniform(-0.2, 0.2), vessel.TDLearning.preset("actor")),
        "bonus": group("critic", 0.0, vessel.Novelty(), "reward"),
        "end": group("critic", 1.0, port="end"),
        "release": vessel.Coupling("critic", "actor", Indegree(1), weight=1.0, **release),
    }
    return Network(populations, synapses)


def _saturating(pre: Any, post: Any) -> Real:
    return jnp.tanh((pre.v - post.v) / 30.0)


def _coupling() -> Network:
    populations = {
        "cells": Population(LIF(bias=Uniform(14, 25)), _SIZE),
        "graded": Population(vessel.GradedNeuron(bias=Uniform(0, 0.5)), _SIZE),
    }
    couplings = {
        "gap": vessel.GapJunctions(
            "cells", "cells", vessel.Edges([0, 1, 2], [1, 2, 9]), weight=0.3
        ),
        "mean_field": vessel.Coupling("graded", "cells", vessel.AllToAll(), weight=1.0, value="s"),
        "pairs": vessel.Coupling(
            "cells", "graded", Indegree(3), weight=Uniform(0, 0.1), value=_saturating
        ),
    }
    return Network(populations, couplings)


def _layers() -> Network:
    def kernel(*shape: int) -> Any:
        weights = Uniform(-0.3, 0.6).draw(RandomStream(0, "kernel"), range(math.prod(shape)))
        return weights.reshape(shape)

    populations = {
        "pixels": Population(vessel.GradedSource(), 36),
        "first": Population(vessel.DiscreteLIF(), 72),
        "second": Population(vessel.DiscreteLIF(alpha=0.5, reset_mechanism="zero"), 12),
    }
    synapses = {
        "graded": vessel.Convolution(
            "pixels", "first", kernel(2, 1, 3, 3), shape=(1, 6, 6), padding=1, bias=[0.1, -0.1]
        ),
        "pooled": vessel.Convolution(
            "first", "second", kernel(3, 2, 2, 2), shape=(2, 6, 6), pool=2
        ),
    }
    return Network(populations, synapses, {"light": vessel.NoiseInput("pixels", sd=0.3)})


NETWORKS: dict[str, Callable[[], Network]] = {
    "simple_neurons": _simple_neurons,
    "ode_neurons": _ode_neurons,
    "inputs": _inputs,
    "wide_vectors": _wide_vectors,
    "wiring": _wiring,
    "denormals": _denormals,
    "spike_timing_rules": _spike_timing_rules,
    "reward_and_voltage_rules": _reward_and_voltage_rules,
    "eprop": _eprop,
    "actor_critic": _actor_critic,
    "coupling": _coupling,
    "layers": _layers,
    "heterosynaptic": _heterosynaptic,
    TIMED: lambda: vessel.load_experiment(shipped("graphs") / TIMED).network,
}
