"""A reward 1 to 3 s after a coincidence finds one synapse among 80,000.

Izhikevich (2007), Solving the distal reward problem through linkage of STDP and dopamine signaling.
Cereb Cortex 17:2443, figure 1. The ten seeds take about 90 minutes of processor time.

The constants are those of the author's program, daspnet.m (ModelDB 84167). Each seed runs twice:
rewarded for coincidences at the chosen synapse, and as a control at random times, just as often.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import vessel

N_EXCITATORY, N_NEURONS, OUTDEGREE = 800, 1000, 100
W_MAX = 4.0
COINCIDENCE_MS = 20
TITLES = ("Rewarded", "Reward unrelated")


class Membrane(NamedTuple):
    v: float
    u: float


class HalfSteppedIzhikevich(vessel.NeuronModel):
    """The program's neuron: two half steps of `v`, under uniform noise and weights as currents."""

    a: float
    d: float

    ports = ("current",)

    def coefficients(self, dt):
        return dt

    def init(self, dt):
        return Membrane(jnp.float32(-65), jnp.float32(-13))

    def advance(self, dt, state, drive):
        v, u = state
        current = 13.0 * (drive.random.uniform() - 0.5) + drive.synaptic[0] + drive.current
        for _ in range(2):
            v += 0.5 * dt * ((0.04 * v + 5.0) * v + 140.0 - u + current)
        return Membrane(v, u + dt * self.a * (0.2 * v - u))

    def margin(self, dt, state):
        return state.v - 30.0

    def reset(self, dt, state):
        return Membrane(jnp.float32(-65), state.u + self.d)


def rule() -> vessel.RewardSTDP:
    """The program gives decays as factors, and updates weights once in 10 ms."""
    tau_dopamine, tau_trace = -1 / math.log(0.995), -1 / math.log(0.95)
    dopamine = vessel.Dopamine(
        tau=tau_dopamine,
        tau_eligibility=-10 / math.log(0.99),
        baseline=0.002 / 10,
        reward_gain=0.5 / 10 * tau_dopamine,
        interval=10.0,
    )
    return vessel.RewardSTDP(
        a_plus=0.1,
        # The program times depression from the spike, a step before its arrival.
        a_minus=0.15 / 0.95,
        tau_plus=tau_trace,
        tau_minus=tau_trace,
        w_max=W_MAX,
        pairing="nearest",
        dopamine=dopamine,
    )


def build(seed: int, random: np.random.RandomState) -> vessel.Network:
    """Two synapses start at zero: neuron 0's is the chosen one, and neuron 1's the decoy."""
    excitatory = np.arange(N_NEURONS) < N_EXCITATORY
    pre = np.repeat(np.arange(N_NEURONS), OUTDEGREE)
    post = random.randint(np.where(excitatory[pre], N_NEURONS, N_EXCITATORY))
    post[[0, OUTDEGREE]] = 2 + random.choice(N_NEURONS - 2, 2, replace=False)
    plastic, weight = excitatory[pre], np.ones(N_EXCITATORY * OUTDEGREE)
    weight[[0, OUTDEGREE]] = 0
    model = HalfSteppedIzhikevich(np.where(excitatory, 0.02, 0.1), np.where(excitatory, 8.0, 2.0))
    exc, inh = (vessel.Edges(pre[part], post[part]) for part in (plastic, ~plastic))
    synapses = {
        "exc": vessel.Synapses("cortex", "cortex", exc, weight=weight, plasticity=rule()),
        "inh": vessel.Synapses("cortex", "cortex", inh, weight=-1.0),
    }
    return vessel.Network(
        {"cortex": vessel.Population(model, N_NEURONS)}, synapses, dt=1.0, seed=seed
    )


class Outcome(NamedTuple):
    chosen: np.ndarray
    """The chosen synapse's weight after each second."""
    peaks: np.ndarray
    """The highest that each synapse has stood after any second."""
    rewards: int
    rate: float


def trial(seed: int, seconds: int, condition: str, reward_rate: float = 0.0) -> Outcome:
    """`condition` is "chosen", which stops at the maximum, "decoy", or "random" at a rate in Hz."""
    random = np.random.RandomState(seed)
    network = build(seed, random)
    group = network.synapses["exc"]
    chosen, decoy = np.flatnonzero(group.weight == 0)
    pre, post = (side[decoy if condition == "decoy" else chosen] for side in group.pairs())
    simulation = vessel.Simulation(network, threads=1)
    history, rewards, n_spikes, last_pre = [], 0, 0, -math.inf
    peaks = simulation.weights("exc")
    while len(history) < seconds and (condition != "chosen" or W_MAX not in history[-1:]):
        # No reward is due within a second, so it is enough to look once in a second.
        spikes = simulation.run(1000.0).spikes["cortex"]
        t_ms = spikes.t_ms
        t_pre = np.append(last_pre, t_ms[spikes.indices == pre])
        causes = [
            t
            for t in t_ms[spikes.indices == post]
            if 0 < t - t_pre[t_pre <= t][-1] < COINCIDENCE_MS
        ]
        if condition == "random":
            causes = simulation.t_ms - random.randint(1000, size=random.poisson(reward_rate))
        for t in causes:
            simulation.reward(1.0, at=t + 1000 + random.randint(2000))
        rewards += len(causes)
        last_pre, n_spikes = t_pre[-1], n_spikes + len(spikes)
        weights = simulation.weights("exc")
        history.append(weights[chosen])
        peaks = np.maximum(peaks, weights)
    rate = n_spikes / N_NEURONS / len(history)
    return Outcome(np.array(history), peaks, rewards, rate)


def plot(outcomes: dict[str, list[Outcome]]) -> Figure:
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for panel, (title, runs) in zip(panels, outcomes.items(), strict=True):
        for outcome in runs:
            panel.plot(np.arange(1, len(outcome.chosen) + 1) / 60, outcome.chosen, linewidth=0.9)
        panel.axhline(W_MAX, color="grey", linestyle=":")
        panel.set(title=title, xlabel="Simulated minutes")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Weight of the chosen synapse")
    return figure


def run_both(seed: int, seconds: int, control: str) -> tuple[Outcome, Outcome]:
    rewarded = trial(seed, seconds, "chosen")
    unrelated = trial(seed, seconds, control, rewarded.rewards / len(rewarded.chosen))
    for title, outcome in zip(TITLES, (rewarded, unrelated), strict=True):
        print(
            f"{title}, seed {seed}: peak {outcome.chosen.max():.2f} in {len(outcome.chosen)} s,"
            f" {outcome.rewards} rewards, {outcome.rate:.2f} Hz;"
            f" {(outcome.peaks == W_MAX).mean():.1%} of all synapses reach the maximum",
            flush=True,
        )
    return rewarded, unrelated


def run(seeds: int = 10, seconds: int = 3600, control: str = "random") -> dict[str, list[Outcome]]:
    """Each seed's outcome with rewards for the chosen synapse, and in the control."""
    both = partial(run_both, seconds=seconds, control=control)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        pairs = list(pool.map(both, range(seeds)))
    return dict(zip(TITLES, map(list, zip(*pairs, strict=True)), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seconds", type=int, default=3600, help="simulated, for each run")
    parser.add_argument(
        "--control",
        choices=("random", "decoy"),
        default="random",
        help="decoy rewards another synapse, which then earns ever more rewards",
    )
    outcomes = run(**vars(parser.parse_args()))
    for title, runs in outcomes.items():
        reached = sum(outcome.chosen.max() == W_MAX for outcome in runs)
        print(f"{title}: {reached} of {len(runs)} reach the maximum")
    plot(outcomes).savefig(Path(__file__).parent / "images" / "izhikevich_2007.png")
