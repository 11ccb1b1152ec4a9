"""The working memory of a gradient through a recurrent network, for longer and longer trials."""

import equinox as eqx
import jax

import vessel
from vessel import training


def main() -> None:
    network = vessel.Network(
        {"net": vessel.Population(vessel.LIF(bias=vessel.Uniform(14, 18)), 1000)},
        {"g": vessel.Synapses("net", "net", vessel.Indegree(100), weight=vessel.Normal(0, 1))},
    )
    parameters, frozen = eqx.partition(network, training.select(network))
    for steps in (100, 10_000, 1_000_000):

        def loss(parameters: vessel.Network, steps: int = steps) -> jax.Array:
            trial = training.unroll(eqx.combine(parameters, frozen), steps * network.dt)
            return training.rate_penalty(trial.rates["net"], low=5, high=10)

        memory = jax.jit(jax.grad(loss)).lower(parameters).compile().memory_analysis()
        print(f"{steps:>9,} steps: {memory.temp_size_in_bytes / 1e6:.1f} MB, as XLA allocates it")


if __name__ == "__main__":
    main()
