"""The throughput of a batch of learning foragers, each with its own weights and maps."""

import argparse
import time

import equinox as eqx
import numpy as np

import vessel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--creatures", type=int, default=1024)
    parser.add_argument("--episodes", type=int, default=2, help="timed, after one that compiles")
    arguments = parser.parse_args()

    seeds, episodes = range(arguments.creatures), arguments.episodes
    forager = vessel.load_scenario("forager")
    world, count = forager.world, len(forager.creature.brain.synapses["choice"])
    creatures = [
        eqx.tree_at(lambda it: it.brain.synapses["choice"].weight, forager.creature, weights)
        for weights in np.random.default_rng(0).uniform(-1, 1, (len(seeds), count)).astype("f4")
    ]
    ends: list[float] = []
    lives = vessel.live_batch(
        creatures,
        world,
        1 + episodes,
        seeds=seeds,
        progress=lambda _: ends.append(time.perf_counter()),
    )
    moves = len(seeds) * episodes * world.moves / (ends[-1] - ends[0])
    steps = moves * creatures[0].think_steps
    print(f"{len(seeds):,} creatures: {moves:,.0f} moves and {steps:,.0f} brain steps a second")

    agent = vessel.Agent(creatures[-1], seed=seeds[-1], engine="host")
    alone = agent.live(world, 1 + episodes)
    same = np.array_equal(alone.actions, lives[-1].actions) and np.array_equal(
        alone.state.weights("choice"), lives[-1].state.weights("choice")
    )
    if not same:
        raise SystemExit("the last creature lived another life alone")
    started = time.perf_counter()
    agent.live(world, 10)
    moves = 10 * world.moves / (time.perf_counter() - started)
    print(
        f"one creature from Python on the host engine: the same life, {moves:,.0f} moves a second"
    )


if __name__ == "__main__":
    main()
