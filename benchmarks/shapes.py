"""Write experiment files for networks unlike the five workloads, for `compare.py` to time.

Each prints as PATH, so: python benchmarks/compare.py --workloads $(python benchmarks/shapes.py DIR)
"""

import argparse
import itertools
from pathlib import Path
from typing import NamedTuple

NEURON = """\
model = "lif"
kernel = "exponential"
tau_m = 20.0
v_reset = -60.0
refractory = 5.0
tau_exc = 5.0
tau_inh = 10.0
v_init = { uniform = [-60.0, -50.0] }
"""
STDP = """\
rule = "stdp"
a_plus = 0.01
a_minus = 0.0105
tau_plus = 20.0
tau_minus = 20.0
w_min = 0.0
w_max = 4.0
"""


class Shape(NamedTuple):
    """A balanced network of `areas` pairs of populations, a fifth of each inhibitory."""

    neurons: int
    indegree: int
    delay: str
    duration: float
    dt: float = 0.1
    areas: int = 1
    threshold: str = "-50.0"
    driven: bool = False
    plastic: bool = False


SHAPES = {
    "tiny": Shape(200, 50, "1.0", 50_000),
    "one_step_delay": Shape(60_000, 100, "0.1", 1000),
    "long_delays": Shape(20_000, 500, "{ uniform = [0.5, 25.0] }", 1000),
    "sixteen_populations": Shape(16_000, 200, "{ uniform = [1.0, 3.0] }", 2000, areas=8),
    "sparse": Shape(500_000, 10, "2.0", 1000, dt=0.5, threshold="{ normal = [-50.0, 0.3] }"),
    "driven": Shape(20_000, 100, "1.0", 1000, driven=True),
    "plastic": Shape(5000, 200, "{ uniform = [1.0, 3.0] }", 2000, plastic=True),
}


def experiment(shape: Shape) -> str:
    shares = {
        f"{kind}{area}": share / shape.areas
        for area in range(shape.areas)
        for kind, share in (("exc", 0.8), ("inh", 0.2))
    }
    text = [f"dt = {shape.dt}\nduration = {shape.duration}\nseed = 1"]
    for name, share in shares.items():
        text.append(f"[populations.{name}]\n{NEURON}size = {round(shape.neurons * share)}")
        text.append(f"v_threshold = {shape.threshold}\nv_rest = {-59 if shape.driven else -49}")
        if shape.driven:
            text.append(f'[inputs.{name}]\nkind = "poisson"\ntarget = "{name}"')
            text.append("rate = 2000.0\nweight = 1.0")
    for pre, post in itertools.product(shares, repeat=2):
        weight = (1.62 if pre.startswith("exc") else -9.0) * min(80 / shape.indegree, 2)
        low, high = sorted((0.9 * weight, 1.1 * weight))
        text.append(f'[synapses.{pre}_{post}]\npre = "{pre}"\npost = "{post}"')
        text.append(f"indegree = {round(shape.indegree * shares[pre])}\ndelay = {shape.delay}")
        text.append(f"weight = {{ uniform = [{low:.4g}, {high:.4g}] }}")
        if shape.plastic and pre == post == "exc0":
            text.append(f"[synapses.{pre}_{post}.plasticity]\n{STDP}")
    return "\n".join(text) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    directory = parser.parse_args().directory
    directory.mkdir(parents=True, exist_ok=True)
    for name, shape in SHAPES.items():
        path = directory / f"{name}.toml"
        path.write_text(experiment(shape), encoding="utf-8")
        print(path)


if __name__ == "__main__":
    main()
