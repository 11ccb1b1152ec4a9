"""`vessel inspect`: what a connectome file holds, and what was assumed in reading it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.options import JsonOption
from vessel.errors import InputError
from vessel.text import plain

if TYPE_CHECKING:
    from vessel.connectome import Connectome

_COMMONEST = 6
_STRONGEST = 5


def inspect(
    file: Annotated[
        Path, typer.Argument(help="An edge table, a matrix, a graph file or a saved connectome.")
    ],
    neurons: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A neuron table to join by id. Repeatable."),
    ] = None,
    signs: Annotated[
        str | None,
        typer.Option(
            help="Which transmitters inhibit: default, shiu2024, or a table transmitter,sign."
        ),
    ] = None,
    part: Annotated[
        str | None, typer.Option(help="The file of an archive, or the sheet of a workbook.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(help="edges or matrix, for a file that could be either.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME",
            help="Name a column, as in pre=from_cell, or number it from 1. Repeatable.",
        ),
    ] = None,
    neuron_column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="As --column, for the neuron tables."),
    ] = None,
    neuron_part: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The file or sheet that is a neuron table. Repeatable."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Keep only the rows with this value, or with one of A,B. Repeatable.",
        ),
    ] = None,
    header: Annotated[
        bool | None,
        typer.Option("--header/--no-header", help="Whether the first row holds headings."),
    ] = None,
    transpose: Annotated[
        bool | None,
        typer.Option(
            "--transpose/--no-transpose", help="Whether a matrix's columns are presynaptic."
        ),
    ] = None,
    gap_junctions: Annotated[
        bool | None,
        typer.Option(
            "--gap-junctions/--chemical",
            help="Whether all edges are gap junctions, or chemical synapses.",
        ),
    ] = None,
    weights: Annotated[
        bool | None,
        typer.Option(
            "--weights/--counts", help="Whether the values are weights, or counts of contacts."
        ),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Also write the connectome in Vessel's own format.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a connectome file holds, and what was assumed in reading it."""
    from vessel.connectome import read_connectome, save_connectome

    if save is not None and save.exists():
        for source in (file, *(neurons or ())):
            if source.exists() and save.samefile(source):
                raise InputError(
                    f"--save {save}: would overwrite a file that is being read; give another path"
                )
    connectome = read_connectome(
        file,
        neurons or (),
        signs,
        part=part,
        layout=layout,
        columns=_assignments("--column", column),
        neuron_columns=_assignments("--neuron-column", neuron_column),
        verify=True,
        neuron_part=neuron_part or (),
        where={name: values.split(",") for name, values in _assignments("--where", where).items()},
        header=header,
        transpose=transpose,
        gap_junctions=gap_junctions,
        weights=weights,
    )
    if save is not None:
        save_connectome(connectome, save)
    report = _report(connectome)
    print(json.dumps(report) if as_json else "\n".join(map(plain, _lines(report))))


def _assignments(option: str, entries: list[str] | None) -> dict[str, str]:
    roles: dict[str, str] = {}
    form = "NAME=VALUE" if option == "--where" else "ROLE=NAME, such as pre=from_cell"
    for entry in entries or ():
        role, equals, name = entry.partition("=")
        if not equals:
            raise InputError(f"{option} {entry}: write it as {form}")
        if roles.setdefault(role.strip(), name) != name:
            remedy = "list its values once, as in A,B" if option == "--where" else "give it once"
            raise InputError(f"{option} {entry}: {role.strip()} is given twice; {remedy}")
    return roles


def _report(connectome: "Connectome") -> dict[str, Any]:
    import numpy as np

    from vessel.connectome.attributes import is_known

    attributes = {}
    for name, column in connectome.attributes.items():
        known = is_known(name, column)
        if known.any() and name != "provenance":
            entry: dict[str, Any] = {"n_known": int(known.sum())}
            if column.dtype.kind == "U":
                values, counts = np.unique(column[known], return_counts=True)
                top = np.argsort(-counts, kind="stable")[:_COMMONEST]
                entry["n_values"] = len(values)
                entry["commonest"] = dict(
                    zip(values[top].tolist(), counts[top].tolist(), strict=True)
                )
            attributes[name] = entry
    return {
        "n_neurons": connectome.n_neurons,
        "n_pairs": connectome.n_pairs,
        "n_contacts": connectome.n_contacts,
        "n_inhibitory_pairs": int((connectome.sign < 0).sum()),
        "n_ablated_pairs": len(connectome.intact) - connectome.n_pairs,
        "n_gap_junctions": connectome.n_gap_junctions,
        "n_unknown_transmitters": int((connectome.attribute("transmitter") == "unknown").sum()),
        "signs": "given" if "sign" in connectome.pairs.columns else connectome.sign_rule.name,
        "strongest_pairs": _strongest(connectome),
        "attributes": attributes,
        "synapse_columns": list(connectome.pairs.columns),
        "sources": [asdict(source) for source in connectome.provenance],
        "notes": list(connectome.notes),
        "sha256": connectome.sha256,
    }


def _strongest(connectome: "Connectome") -> list[dict[str, Any]]:
    """The chemical pairs with the most contacts or weight, in which a reversal can be seen."""
    import numpy as np

    weight = connectome.pairs.columns.get("weight")
    has_weights = isinstance(weight, np.ndarray) and weight.dtype.kind == "f"
    values = connectome.contacts * weight if has_weights else connectome.contacts
    if not len(values):
        return []
    sizes, n_shown = np.abs(values), min(_STRONGEST, len(values))
    strong = np.flatnonzero(sizes >= np.partition(sizes, -n_shown)[-n_shown])
    return [
        {
            "pre": connectome.ids[connectome.pre[at]],
            "post": connectome.ids[connectome.post[at]],
            "contacts": connectome.contacts[at].item(),
            "sign": connectome.sign[at].item(),
            **({"weight": (values[at] * connectome.sign[at]).item()} if has_weights else {}),
        }
        for at in strong[np.argsort(-sizes[strong], kind="stable")[:n_shown]]
    ]


def _lines(report: dict[str, Any]) -> list[str]:
    lines = [f"{source['name']}: {source['layout']}" for source in report["sources"]]
    lines += [
        "",
        f"neurons        {report['n_neurons']:,}",
        f"chemical       {report['n_pairs']:,} pairs, {report['n_contacts']:,} contacts",
        f"inhibitory     {report['n_inhibitory_pairs']:,} pairs (signs: {report['signs']})",
    ]
    if report["n_gap_junctions"]:
        lines.append(f"gap junctions  {report['n_gap_junctions']:,} pairs")
    if report["n_ablated_pairs"]:
        lines.append(f"ablated        {report['n_ablated_pairs']:,} pairs")
    if report["synapse_columns"]:
        lines.append(f"per synapse    {', '.join(report['synapse_columns'])}")
    lines.append(f"sha256         {report['sha256']}")
    if report["strongest_pairs"]:
        lines += ["", "Strongest pairs"]
    for pair in report["strongest_pairs"]:
        size = (
            f"weight {pair['weight']:g}" if "weight" in pair else f"{pair['contacts']:,} contacts"
        )
        effect = {1: "", 0: ", with no effect", -1: ", inhibitory"}[pair["sign"]]
        lines.append(f"  {pair['pre']} onto {pair['post']}: {size}{effect}")
    if report["attributes"]:
        lines += ["", "Attributes"]
    for name, entry in report["attributes"].items():
        values = [f"{value} ({count:,})" for value, count in entry.get("commonest", {}).items()]
        if (more := entry.get("n_values", 0) - len(values)) > 0:
            values.append(f"{more:,} more")
        lines.append(f"  {name}, of {entry['n_known']:,} neurons: {', '.join(values) or 'numbers'}")
    if report["notes"]:
        lines += ["", "Notes", *(f"  {note}" for note in report["notes"])]
    return lines
