"""`vessel check`: verify that this machine gives the same bits as every other."""

import json
import sys
from typing import Annotated

import typer

from vessel.cli.options import JsonOption
from vessel.cli.terminal import printing_to_stderr, say, tell


def check(
    networks: Annotated[
        list[str] | None, typer.Argument(help="Check only these networks. By default all.")
    ] = None,
    engine: Annotated[
        str | None, typer.Option(help="The engine: host or device. By default both.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run small networks on each engine and device, and compare with the expected results."""
    from vessel.check import running
    from vessel.check.networks import TIMED

    names, targets = running.chosen_networks(networks or ()), running.find_targets(engine)
    labels = [f"{target.engine} ({target.hardware})" for target in targets]
    width, outcomes = max(map(len, names)), {}

    def show_row(name: str, cells: list[str]) -> None:
        padded = (cell.ljust(len(label)) for cell, label in zip(cells, labels, strict=True))
        say("  ".join([name.ljust(width), *padded]).rstrip())
        sys.stdout.flush()

    with printing_to_stderr(as_json):
        say(", ".join(f"{name} {version}" for name, version in running.versions().items()))
        show_row("", labels)
        for name in names:
            outcomes[name] = row = running.check_network(name, targets)
            show_row(name, ["ok" if x.match else "ERROR" if x.error else "MISMATCH" for x in row])
            for label, outcome in zip(labels, row, strict=True):
                if outcome.error:
                    tell(f"error: {name} on {label}: {outcome.error}")
        for label, outcome in zip(labels, outcomes.get(TIMED, ()), strict=False):
            if (speed := outcome.wall_s_per_simulated_s) is not None:
                say(f"{TIMED} on {label}: {speed:.3g} s for each simulated second")
    report = running.report(targets, outcomes)
    if as_json:
        print(json.dumps(report))
    elif report["match"]:
        say("All hashes match.")
    else:
        say("Not all hashes match, so runs made here may not replay elsewhere.")
        say("Use an engine whose column is all ok, and send this output in a bug report.")
    if not report["match"]:
        raise typer.Exit(1)
