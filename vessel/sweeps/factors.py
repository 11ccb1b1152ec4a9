"""Factors that are given as data, in a file or on the command line: calls of interventions."""

import inspect
from pathlib import Path
from typing import Any

from vessel.errors import InputError, located, unknown
from vessel.experiment.inputs import read_input
from vessel.experiment.neurons import Cells
from vessel.experiment.section import Section, read_toml
from vessel.network.network import Network
from vessel.simulation.interventions import Interventions
from vessel.simulation.simulation import Simulation

Calls = list[tuple[str, dict[str, Any]]]
"""Methods of a simulation, each with its arguments."""
Factors = dict[str, dict[Any, Calls]]

_TWICE = "a value is given twice; for repeated trials, use --seeds"
_METHODS = {
    name: list(inspect.signature(method).parameters.values())[1:]
    for name, method in vars(Interventions).items()
    if inspect.isfunction(method) and not name.startswith("_")
}


def apply_calls(simulation: Simulation, /, **levels: Calls) -> None:
    """The `prepare` of a sweep over such factors."""
    for factor, calls in levels.items():
        for method, arguments in calls:
            with located(factor):
                getattr(simulation, method)(**arguments)


def _arguments(method: str, section: Section, network: Network) -> dict[str, Any]:
    section.allow(*(each.name for each in _METHODS[method]))
    for each in _METHODS[method]:
        if each.default is each.empty:
            section.need(each.name)
    arguments = dict(section.values)
    for key in arguments.keys() & {"value", "values"}:
        arguments[key] = section.parameter(key)
    if method == "set_learning":
        section.need("on", bool)
    if method == "set_input":
        target = section.choice("name", network.inputs).target
        cells = {name: Cells(each, None) for name, each in network.populations.items()}
        with section.table("input") as inner:
            described = Section({"target": target, **inner.values}, inner.folder)
            arguments["input"] = read_input(described, cells, network.dt)
    return arguments


def _calls(level: Section, network: Network) -> Calls:
    level.allow(*_METHODS)
    calls = []
    for method, given in level.values.items():
        for table in given if isinstance(given, list) else [given]:
            with Section({method: table}, level.folder).table(method) as section:
                calls.append((method, _arguments(method, section, network)))
    return calls


def read_factors(path: Path, network: Network) -> Factors:
    """A file of tables `[FACTOR.LEVEL]`, whose keys are methods of `Simulation`."""
    with located(path):
        top = Section(read_toml(path), path.parent)
        if not top.values:
            raise InputError("it is empty; add tables such as [lesion.none]")
        return {name: top.each(name, lambda level: _calls(level, network)) for name in top.values}


def _split(option: str, example: str) -> tuple[str, list[str]]:
    name, _, listed = option.partition("=")
    values = [each.strip() for each in listed.split(",")]
    if not all(values):
        raise InputError(f"expected a name and its values, as in {example}")
    if len(set(values)) < len(values):
        raise InputError(_TWICE)
    return name.strip(), values


def parameter_factor(option: str, network: Network) -> Factors:
    """`PART.PARAMETER=VALUE,VALUE`."""
    name, values = _split(option, "taste.rate=50,100")
    parts = [*network.names, *network.synapses, *network.inputs]
    # The name of a part may have a dot in it, and so may that of a parameter.
    part = max((each for each in parts if name.startswith(f"{each}.")), key=len, default=None)
    if part is None:
        if name in parts:
            raise InputError(f"name a parameter too, as in {name}.PARAMETER=1,2")
        raise unknown("population, group or input", name.partition(".")[0], parts)
    try:
        numbers = [float(each) for each in values]
    except ValueError:
        raise InputError("the values must be numbers, with commas between them") from None
    if len(set(numbers)) < len(numbers):
        raise InputError(_TWICE)
    place = {"population": part, "name": name[len(part) + 1 :]}
    return {name: {value: [("set", place | {"value": value})] for value in numbers}}


def id_option(option: str, network: Network) -> tuple[str, list[Any]]:
    """`POPULATION=ID,ID`."""
    name, values = _split(option, "brain=12,15")
    ids = network.population(name).ids
    are_numbers = ids.values.dtype.kind != "U"
    chosen = [int(x) if are_numbers and x.removeprefix("-").isdecimal() else x for x in values]
    ids.index(chosen)
    return name, chosen


def lesion_factor(option: str, network: Network) -> Factors:
    """No lesion, and then each neuron of `POPULATION=ID,ID` silenced alone."""
    name, ids = id_option(option, network)
    # As text, since a data frame would round long ids in a column with a missing value.
    lesions = {str(x): [("silence", {"population": name, "neurons": [x]})] for x in ids}
    return {f"{name}.silenced": {"": [], **lesions}}
