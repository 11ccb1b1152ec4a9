"""What every peer's script takes and prints: an experiment file in, one line of JSON out."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

from workload import Unsupported, Workload, read_workload

Result = dict[str, float | str]


def peer_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--duration", type=float, metavar="MS", help="default: the file's")
    return parser


def answer(
    parser: argparse.ArgumentParser, run: Callable[[Workload, argparse.Namespace], Result]
) -> None:
    """Print `n_neurons` with the peer's result, or `unsupported` with the reason."""
    options = parser.parse_args()
    try:
        workload = read_workload(options.experiment, options.duration)
        result = {"n_neurons": workload.n_neurons, **run(workload, options)}
    except Unsupported as reason:
        result = {"unsupported": str(reason)}
    print(json.dumps(result))
