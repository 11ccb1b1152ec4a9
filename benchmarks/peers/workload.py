"""The part of an experiment file that the peers can run: `lif` populations, wired at random."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Parameter = float | list[float] | dict[str, list[float]]
Table = dict[str, Any]

CONNECTION_RULES = ("indegree", "outdegree", "probability")
STDP_KEYS = ("a_plus", "a_minus", "tau_plus", "tau_minus", "w_min", "w_max")


class Unsupported(Exception):
    """The experiment asks for something that a peer's script can't express."""


@dataclass(frozen=True)
class Dynamics:
    """What populations must share to be integrated as one. Delta kernels have no currents."""

    tau_m: float
    refractory_steps: int
    current_taus: tuple[float, ...]

    @property
    def ports(self) -> tuple[str, ...]:
        return ("exc", "inh") if self.current_taus else ("v",)


@dataclass(frozen=True)
class Population:
    size: int
    dynamics: Dynamics
    voltages: dict[str, Parameter]


@dataclass(frozen=True)
class SynapseGroup:
    pre: str
    post: str
    rule: str
    amount: float
    weight: Parameter
    delay: Parameter
    stdp: dict[str, float] | None


@dataclass(frozen=True)
class Drive:
    target: str
    rate: float
    weight: float


@dataclass(frozen=True)
class Workload:
    dt: float
    n_steps: int
    seed: int
    populations: dict[str, Population]
    synapse_groups: list[SynapseGroup]
    drives: list[Drive]

    @property
    def n_neurons(self) -> int:
        return sum(population.size for population in self.populations.values())


def to_steps(ms: float | np.ndarray, dt: float) -> np.ndarray:
    """Round to the nearest step, halves up, forgiving float error."""
    return np.floor(np.asarray(ms, np.float64) / dt + 0.5 + 1e-6).astype(np.int32)


def read_workload(path: Path, duration: float | None) -> Workload:
    file = tomllib.loads(path.read_text(encoding="utf-8"))
    optional = ("duration", "seed", "synapses", "inputs")
    _check_keys("the top level", file, ("dt", "populations"), optional)
    dt = float(file["dt"])
    return Workload(
        dt=dt,
        n_steps=int(to_steps(file["duration"] if duration is None else duration, dt)),
        seed=file.get("seed", 0),
        populations={
            name: _population(f"populations.{name}", table, dt)
            for name, table in file["populations"].items()
        },
        synapse_groups=[
            _synapse_group(f"synapses.{name}", table)
            for name, table in file.get("synapses", {}).items()
        ],
        drives=[_drive(f"inputs.{name}", table) for name, table in file.get("inputs", {}).items()],
    )


def _population(place: str, table: Table, dt: float) -> Population:
    if table.get("model") != "lif" or table.get("kernel") not in ("exponential", "delta"):
        raise Unsupported(f"{place} is not `lif` with an exponential or delta kernel")
    currents = ("tau_exc", "tau_inh") if table["kernel"] == "exponential" else ()
    levels = ("v_rest", "v_threshold", "v_reset")
    required = ("model", "kernel", "size", "tau_m", "refractory", *levels, *currents)
    _check_keys(place, table, required, ("bias", "v_init"))
    dynamics = Dynamics(
        tau_m=_number(place, table, "tau_m"),
        refractory_steps=int(to_steps(_number(place, table, "refractory"), dt)),
        current_taus=tuple(_number(place, table, key) for key in currents),
    )
    if dynamics.tau_m in dynamics.current_taus:
        raise Unsupported(f"{place} has a current whose time constant equals tau_m")
    voltages = {key: table[key] for key in levels}
    voltages |= {"bias": table.get("bias", 0.0), "v_init": table.get("v_init", table["v_rest"])}
    return Population(table["size"], dynamics, voltages)


def _synapse_group(place: str, table: Table) -> SynapseGroup:
    rule = next((rule for rule in CONNECTION_RULES if rule in table), None)
    if rule is None:
        raise Unsupported(f"{place} has none of {', '.join(CONNECTION_RULES)}")
    _check_keys(place, table, ("pre", "post", rule, "weight", "delay"), ("plasticity",))
    if isinstance(table["weight"], list) or isinstance(table["delay"], list):
        raise Unsupported(f"{place} lists its weights or delays")
    stdp = None
    if (plasticity := table.get("plasticity")) is not None:
        inner = f"{place}.plasticity"
        if plasticity.get("rule") != "stdp":
            raise Unsupported(f"{inner} is not `stdp`")
        _check_keys(inner, plasticity, ("rule", *STDP_KEYS), ())
        stdp = {key: _number(inner, plasticity, key) for key in STDP_KEYS}
    return SynapseGroup(
        table["pre"], table["post"], rule, table[rule], table["weight"], table["delay"], stdp
    )


def _drive(place: str, table: Table) -> Drive:
    if table.get("kind") != "poisson":
        raise Unsupported(f"{place} is not `poisson`")
    _check_keys(place, table, ("kind", "target", "rate", "weight"), ())
    return Drive(table["target"], _number(place, table, "rate"), _number(place, table, "weight"))


def _number(place: str, table: Table, key: str) -> float:
    if not isinstance(table[key], int | float):
        raise Unsupported(f"{place}.{key} is not a single number")
    return float(table[key])


def _check_keys(place: str, table: Table, required: Iterable[str], optional: Iterable[str]) -> None:
    # Vessel's defaults are not repeated here, where they could drift from the real ones.
    if missing := sorted(set(required) - set(table)):
        raise Unsupported(f"{place} must spell out {', '.join(missing)}")
    if unknown := sorted(set(table) - {*required, *optional}):
        raise Unsupported(f"{place} uses {', '.join(unknown)}")
