"""`vessel inspect`: what a connectome file holds, and what was assumed in reading it."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.options import JsonOption
from vessel.cli.terminal import plain
from vessel.errors import InputError

if TYPE_CHECKING:
    from vessel.connectome import Connectome

_COMMONEST = 6


def inspect(
    file: Annotated[Path, typer.Argument(help="An edge table, a matrix or a saved connectome.")],
    neurons: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A neuron table to join by id. Repeatable."),
    ] = None,
    signs: Annotated[
        str | None, typer.Option(help="default, shiu2024, or a table transmitter,sign.")
    ] = None,
    part: Annotated[
        str | None, typer.Option(help="The file of an archive, or the sheet of a workbook.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(help="edges or matrix, for a file that could be either.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="Name a column, as in pre=from_cell. Repeatable."),
    ] = None,
    neuron_column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="The same for neuron tables.")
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
                raise InputError(f"--save {save}: would overwrite a file that is being read")
    connectome = read_connectome(
        file,
        neurons or (),
        signs,
        part=part,
        layout=layout,
        columns=_roles("--column", column),
        neuron_columns=_roles("--neuron-column", neuron_column),
        verify=True,
    )
    if save is not None:
        save_connectome(connectome, save)
    report = _report(connectome)
    print(json.dumps(report) if as_json else "\n".join(map(plain, _lines(report))))


def _roles(option: str, entries: list[str] | None) -> dict[str, str]:
    roles = {}
    for entry in entries or ():
        role, equals, name = entry.partition("=")
        if not equals:
            raise InputError(f"{option} {entry}: write it as ROLE=NAME, such as pre=from_cell")
        roles[role.strip()] = name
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
        "attributes": attributes,
        "synapse_columns": list(connectome.pairs.columns),
        "sources": [asdict(source) for source in connectome.provenance],
        "notes": list(connectome.notes),
        "sha256": connectome.sha256,
    }


def _lines(report: dict[str, Any]) -> list[str]:
    lines = [f"{source['name']}: {source['layout']}" for source in report["sources"]]
    lines += [
        "",
        f"neurons        {report['n_neurons']:,}",
        f"chemical       {report['n_pairs']:,} pairs, {report['n_contacts']:,} contacts",
        f"inhibitory     {report['n_inhibitory_pairs']:,} pairs (signs: {report['signs']})",
    ]
    if report["n_gap_junctions"]:
        lines.append(f"gap junctions  {report['n_gap_junctions']:,} pairs, kept but not simulated")
    if report["n_ablated_pairs"]:
        lines.append(f"ablated        {report['n_ablated_pairs']:,} pairs")
    if report["synapse_columns"]:
        lines.append(f"per synapse    {', '.join(report['synapse_columns'])}")
    lines.append(f"sha256         {report['sha256']}")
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
