"""What observers cost on `realtime_50k`: `python benchmarks/observers.py`.

The cases take turns at the same stretches of the same run. A cost is the median over the rounds.
"""

import argparse
import statistics
import time

import vessel
from vessel.reactive import metrics


def unobserved(simulation: vessel.Simulation) -> None:
    pass


def no_subscriber(simulation: vessel.Simulation) -> None:
    vessel.Streams(simulation)


def stock_metrics(simulation: vessel.Simulation) -> None:
    metrics(vessel.Streams(simulation)).subscribe(lambda _: None)


def every_change(simulation: vessel.Simulation) -> None:
    vessel.Streams(simulation).firing.subscribe(lambda event: len(event.started))


def every_change_at_once(simulation: vessel.Simulation) -> None:
    vessel.Streams(simulation, latency=0).firing.subscribe(lambda event: len(event.started))


CASES = {
    "without streams": unobserved,
    "no subscriber": no_subscriber,
    "stock metrics": stock_metrics,
    "every change": every_change,
    "every change, one step a chunk": every_change_at_once,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--duration", type=float, default=1000, help="ms in a round")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter
    network = vessel.load_experiment("realtime_50k").network

    simulations = {}
    for name, attach in CASES.items():
        simulations[name] = vessel.Simulation(network, engine="host", threads=options.threads)
        attach(simulations[name])
        simulations[name].advance(1000)

    seconds: dict[str, list[float]] = {name: [] for name in CASES}
    for _ in range(options.rounds):
        for name, simulation in simulations.items():
            started = clock()
            simulation.advance(options.duration)
            seconds[name].append((clock() - started) * 1000 / options.duration)
    if len({simulation.output_sha256 for simulation in simulations.values()}) != 1:
        raise SystemExit("observing changed the run")

    print(f"{'':32}{'s per simulated s':>18}{'cost':>9}   quartiles of the cost")
    for name, times in seconds.items():
        costs = [
            own / bare - 1 for own, bare in zip(times, seconds["without streams"], strict=True)
        ]
        low, cost, high = statistics.quantiles(costs, n=4)
        print(f"{name:32}{statistics.median(times):18.4f}{cost:+9.1%}   {low:+.1%} to {high:+.1%}")


if __name__ == "__main__":
    main()
