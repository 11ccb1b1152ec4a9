"""Check that the shipped workloads give the release's `output_sha256`. Exits with 1 if not.

    python benchmarks/hashes.py [NAME ...] [--engine device]

Only public names are used, so it runs on any version. `--write` records the hashes in
`hashes.json`: use it on a release, or after raising `ARITHMETIC_VERSION`.
"""

import argparse
import json
import sys
from pathlib import Path

import vessel

RECORD = Path(__file__).with_suffix(".json")
DURATIONS_MS = {
    "celegans": 1000,
    "cuba_4k": 300,
    "realtime_50k": 300,
    "fly_139k": 200,
    "brunel_12k": 200,
    "brunel_stdp": 200,
}
NAMES = (*DURATIONS_MS, "forager")


def outcome(name, engine="host"):
    """The hash of a workload's spikes and final state, with a count that shows it was active."""
    if name == "forager":
        scenario = vessel.load_scenario(name, seed=1)
        with vessel.Agent(scenario.creature, seed=1, engine=engine) as agent:
            scores = agent.live(scenario.world, episodes=2).scores.tolist()
            return {"scores": scores, "output_sha256": agent.simulation.output_sha256}
    with vessel.load_experiment(name).simulation(engine=engine) as simulation:
        n_spikes = sum(chunk.n_spikes for chunk in simulation.chunks(DURATIONS_MS[name]))
        return {"n_spikes": n_spikes, "output_sha256": simulation.output_sha256}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--engine", default="host", choices=["host", "device"])
    parser.add_argument("--write", action="store_true", help="record the hashes, not check them")
    options = parser.parse_args()
    for name in set(options.names) - set(NAMES):
        parser.error(f"unknown workload {name!r}; choose from {', '.join(NAMES)}")
    recorded, differs = json.loads(RECORD.read_text()), False
    for name in options.names or NAMES:
        found = outcome(name, options.engine)
        if options.write:
            recorded[name] = found
            RECORD.write_text(json.dumps(recorded, indent=1) + "\n")
        same = found == recorded[name]
        differs |= not same
        print(f"{name:14}", found, "matches" if same else f"DIFFERS from {recorded[name]}")
    return int(differs)


if __name__ == "__main__":
    sys.exit(main())
