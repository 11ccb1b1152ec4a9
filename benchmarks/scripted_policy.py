"""Search for the table of the scripted forager, and compare the result with the shipped table.

    python benchmarks/scripted_policy.py [--from-zero] [--maps N]

A coordinate search changes one entry at a time on fixed maps, in ever smaller steps. Both tables
are then scored on other maps.
"""

import argparse

import equinox as eqx
import jax
import numpy as np

from vessel.embodied.findings import estimate
from vessel.embodied.studies import policy_scores
from vessel.embodied.world import SCRIPTED_VALUES, World, scripted_action


class WorldWithTable(World):
    table: jax.Array = eqx.field(default=None)

    def __init__(self, table: np.ndarray) -> None:
        super().__init__()
        self.table = jax.numpy.asarray(table)


def policy(world, state, random):
    return scripted_action(world.table, world.sense(state), state.swapped, random)


def scores(table: np.ndarray, seeds: range) -> np.ndarray:
    return policy_scores(policy, WorldWithTable(table), seeds, range(1))[:, 0]


def search(table: np.ndarray, seeds: range) -> np.ndarray:
    best = scores(table, seeds).mean()
    for size in (64, 32, 16, 8):
        for thing, distance in np.ndindex(3, 3):
            for change in (size, -size):
                tried = table.copy()
                tried[thing, 1 + distance] += change
                if (score := scores(tried, seeds).mean()) > best:
                    table, best = tried, score
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from-zero", action="store_true", help="not from the shipped table")
    parser.add_argument("--maps", type=int, default=500)
    arguments = parser.parse_args()

    start = np.zeros_like(SCRIPTED_VALUES) if arguments.from_zero else SCRIPTED_VALUES
    found = search(start, range(arguments.maps))
    others = range(arguments.maps, 2 * arguments.maps)
    shipped, searched = scores(SCRIPTED_VALUES, others), scores(found, others)
    lead = estimate(searched - shipped)
    print(f"shipped {SCRIPTED_VALUES.tolist()}: {shipped.mean():.1f}")
    print(f"found   {found.tolist()}: {searched.mean():.1f}")
    print(f"difference {lead.mean:.1f} (95% interval {lead.low:.1f} to {lead.high:.1f})")


if __name__ == "__main__":
    main()
