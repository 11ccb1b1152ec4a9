"""The tables that act on a run: `[record.NAME]`, `[silence.NAME]` and `[set.NAME]`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from vessel.errors import InputError
from vessel.exact.clock import to_steps
from vessel.experiment.columns import listed_ids, listed_times, open_table
from vessel.experiment.inputs import read_input
from vessel.experiment.neurons import Cells, id_list
from vessel.experiment.section import Section
from vessel.inputs.base import Input
from vessel.synapses.base import Projection


class Call(NamedTuple):
    """A call of a method of `Simulation`, as data."""

    method: str
    arguments: tuple
    options: dict[str, Any]


class Recording(NamedTuple):
    """A table `[record.NAME]`. For a synapse's variable, `neurons` holds `pre` and `post`."""

    population: str
    variable: str
    neurons: Any
    interval: float

    def call(self) -> Call:
        """The call that starts the recording."""
        chosen = self.neurons if isinstance(self.neurons, dict) else {"neurons": self.neurons}
        return Call("record", self[:2], chosen | {"interval": self.interval})


class Silencing(NamedTuple):
    """A table `[silence.NAME]`."""

    population: str
    neurons: Any
    start: float
    stop: float | None

    def holds_at(self, ms: float, dt: float) -> bool:
        """Whether the neurons are silent in the step after this time."""
        start, now = to_steps([self.start, ms], dt)
        return bool(start <= now and (self.stop is None or now < to_steps(self.stop, dt)))


def read_recording(
    section: Section, cells: Mapping[str, Cells], groups: Mapping[str, Projection], dt: float
) -> Recording:
    """`[record.NAME]`."""
    interval = section.time("interval", dt, default=max(1.0, dt))
    if "synapses" not in section:
        section.allow("population", "synapses", "variable", "neurons", "where", "interval")
        neurons = section.choice("population", cells).chosen(section)
        variable = section.get("variable", str, "v")
        return Recording(section.need("population"), variable, neurons, interval)
    group, variable = section.choice("synapses", groups), section.get("variable", str, "weight")
    choices = ("neurons", "where") if variable == "dopamine" else ("pre", "post")
    section.allow("synapses", "variable", "interval", *choices)
    ends = {key: id_list(section.need(key), key) for key in ("pre", "post") if key in section}
    chosen = cells[group.post].chosen(section) if variable == "dopamine" else ends
    return Recording(section.need("synapses"), variable, chosen, interval)


def read_silencing(section: Section, cells: Mapping[str, Cells], dt: float) -> Silencing:
    """`[silence.NAME]`."""
    section.allow("population", "neurons", "where", "start", "stop")
    neurons = section.choice("population", cells).chosen(section)
    start, stop = section.time("start", dt, default=0.0), section.time("stop", dt)
    if stop is not None and to_steps(stop, dt) <= to_steps(start, dt):
        raise InputError(f"stop must be at least one step (dt = {dt:g}) after start")
    return Silencing(section.need("population"), neurons, start, stop)


def read_changes(
    section: Section,
    cells: Mapping[str, Cells],
    groups: Mapping[str, Projection],
    inputs: Mapping[str, Input],
    dt: float,
) -> list[Call]:
    """`[set.NAME]`."""
    parts: dict[str, Mapping[str, Any]] = {"population": cells, "synapses": groups, "input": inputs}
    section.allow(*parts, "at", "values", "neurons", "where", "file", "replacement")
    kind, way = section.one_of(*parts), section.one_of("values", "file", "replacement")
    part, name = section.choice(kind, parts[kind]), section.need(kind)
    section.need("at")
    when = {"at": section.time("at", dt)}
    if way == "file":
        section.allow("population", "at", "file")
        table = open_table(section.path("file"), ("neuron", "t_ms"))
        spikes = listed_ids(table, "neuron", part.population.ids), listed_times(table, "t_ms", dt)
        return [Call("set_spike_times", (name, *spikes), when)]
    if way == "replacement":
        section.allow("input", "at", "replacement")
        with section.table("replacement") as inner:
            described = Section({"target": part.target, **inner.values}, inner.folder)
            return [Call("set_input", (name, read_input(described, cells, dt)), when)]
    if kind == "synapses":
        section.allow("synapses", "at", "values")
    else:
        when["neurons"] = (part if kind == "population" else cells[part.target]).chosen(section)
    with section.table("values") as values:
        if not values.values:
            raise InputError("it is empty; give a parameter or a variable, as in { bias = 2.0 }")
        return [Call("set", (name, key, values.parameter(key)), when) for key in values.values]
