"""The tables `[connectomes.NAME]` and `[populations.NAME]`, and choices of neurons."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from vessel.errors import InputError, located
from vessel.experiment.columns import listed_ids, listed_times, open_table
from vessel.experiment.models import read_model
from vessel.experiment.section import Section
from vessel.neurons.population import Population
from vessel.neurons.spike_source import SpikeSource
from vessel.validation.arguments import number
from vessel.values.ids import Ids

if TYPE_CHECKING:
    from vessel.connectome import Connectome

_COMMON = ("model", "size", "ids", "connectome", "precision")


def id_list(listed: Any, name: str) -> list[int | str]:
    """`listed`, if it is a list of ids."""
    if not isinstance(listed, list) or not all(type(each) in (int, str) for each in listed):
        raise InputError(f"{name} must be a list of whole numbers or names, not {listed!r:.60}")
    return listed


class Cells(NamedTuple):
    """A population's description, and the connectome that its neurons come from."""

    population: Population
    connectome: "Connectome | None"

    def chosen(self, section: Section) -> Any:
        """The ids that a table lists as `neurons` or selects by `where`, or None for all."""
        if "neurons" not in section and "where" not in section:
            return None
        if section.one_of("neurons", "where") == "neurons":
            listed = id_list(section.need("neurons"), "neurons")
            if not listed:
                raise InputError(
                    "neurons is empty; list some ids, or leave it out to choose all neurons"
                )
            with located("neurons"):
                return self.population.ids.values[self.population.ids.index(listed)]
        if self.connectome is None:
            raise InputError(
                "where selects by attribute, which only a connectome's neurons have; list the ids "
                "under neurons"
            )
        with section.table("where") as where:
            ids = self.connectome.select(**where.values)
            if not len(ids):
                raise InputError("no neuron has all of these; check the values with vessel inspect")
        return ids


def _with_delays(section: Section, connectome: "Connectome") -> "Connectome":
    asked = section.get("estimated_delays", default=False)
    if asked is False:
        return connectome
    if asked is not True and not isinstance(asked, dict):
        raise InputError(
            f"estimated_delays must be true, false or a table such as {{ speed = 300 }}, "
            f"not {asked!r:.60}"
        )
    settings = Section({} if asked is True else asked, section.folder)
    with located("estimated_delays"):
        settings.allow("speed", "shortest", "longest")
        numbers = {key: number(value, key) for key, value in settings.values.items()}
        return connectome.with_estimated_delays(**numbers)


def _names(section: Section, key: str, kind: str) -> list[str]:
    names = section.get(key, default=[])
    names = names if isinstance(names, list) else [names]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{key} must be the name of a {kind}, or a list of them")
    return names


def read_connectome_table(section: Section) -> "Connectome":
    """`[connectomes.NAME]`."""
    from vessel.connectome import read_connectome

    options: dict[str, type] = {"part": str, "layout": str, "columns": dict, "neuron_columns": dict}
    options |= {"transmitters": str, "keep_unconnected": bool, "synapse_columns": list}
    options |= {
        "where": dict,
        **dict.fromkeys(("header", "transpose", "gap_junctions", "weights"), bool),
    }
    others = ("edges", "neurons", "neuron_part", "signs", "min_contacts", "estimated_delays")
    section.allow(*others, *options)
    tables, parts = _names(section, "neurons", "file"), _names(section, "neuron_part", "part")
    signs = section.get("signs")
    if signs is not None and not isinstance(signs, dict) and signs not in ("default", "shiu2024"):
        signs = section.path("signs")
    given = {key: section.need(key, kind) for key, kind in options.items() if key in section}
    if not all(isinstance(name, str) for name in given.get("synapse_columns", ())):
        raise InputError("synapse_columns must be a list of the columns' headings")
    paths = [section.beside(name) for name in tables]
    connectome = read_connectome(section.path("edges"), paths, signs, neuron_part=parts, **given)
    if "min_contacts" in section:
        connectome = connectome.subcircuit(min_contacts=section.need("min_contacts"))
    return _with_delays(section, connectome)


def _spike_source(section: Section, ids: Ids, dt: float) -> SpikeSource:
    table = open_table(section.path("file"), ("neuron", "t_ms"))
    source = SpikeSource(listed_ids(table, "neuron", ids), listed_times(table, "t_ms", dt))
    with located(table.name):
        source.build(ids, dt)
    return source


def _extent(section: Section, connectome: "Connectome | None") -> dict[str, Any]:
    if section.one_of("size", "ids", "connectome") == "size":
        return {"size": section.need("size")}
    if connectome is not None:
        return {"ids": connectome.ids}
    if isinstance(section.need("ids"), str):
        return {"ids": open_table(section.path("ids"), ("id",)).ids("id")}
    return {"ids": id_list(section.need("ids"), "ids")}


def read_population(
    section: Section, models: Mapping[str, Any], connectomes: Mapping[str, "Connectome"], dt: float
) -> Cells:
    """`[populations.NAME]`."""
    model = section.choice_of_class("model", models)
    connectome = section.choice("connectome", connectomes) if "connectome" in section else None
    if model is SpikeSource:
        section.allow(*_COMMON, "file")
        extent = _extent(section, connectome)
        described = _spike_source(section, Population(SpikeSource(), **extent).ids, dt)
    else:
        described = read_model(section, model, connectome, _COMMON)
        extent = _extent(section, connectome)
    precision = section.get("precision", str, "single")
    return Cells(Population(described, **extent, precision=precision), connectome)
