"""Describe the command line: each command's arguments and flags, and the keys of its `--json`."""

import contextlib
import gc
import io
import json
import runpy
import sys
from unittest import mock

import typer

import vessel

INPUTS = {
    "tiny.toml": """
        dt = 1.0
        duration = 40
        populations.cells = { model = "lif", size = 3, bias = 30.0 }
    """,
    "edges.csv": "pre,post,contacts\nA,B,3\nB,A,1\n",
    "neurons.csv": "id,class,transmitter\nA,sensory,GABA\nB,motor,glutamate\n",
    "brain.toml": """
        dt = 1.0
        populations.cells = { model = "poisson", size = 9, rate = 0.0 }
    """,
    "creature.toml": """
        brain = "brain.toml"
        think = 1
        episodes = 1
        test_episodes = 1
        world = { moves = 2 }
        encoder = { kind = "current", population = "cells", gain = 200.0 }
        decoder = { kind = "vote", population = "cells" }
    """,
}
JSON_COMMANDS = {
    "run": "tiny.toml --engine host --out new",
    "resume": "stored --engine host --duration 50",
    "replay": "stored",
    "branch": "stored --at 5 --silence cells:0",
    "inspect": "edges.csv --neurons neurons.csv",
    "creature": "creature.toml --controls --engine host --out new",
    "train": "yinyang --epochs 1 --freeze-hidden",
}


def run_command(*arguments):
    """What `python -m vessel` prints, run in this process."""
    printed, thresholds = io.StringIO(), gc.get_threshold()
    with (
        mock.patch.object(sys, "argv", ["vessel", *arguments]),
        contextlib.redirect_stdout(printed),
    ):
        try:
            runpy.run_module("vessel", run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, f"vessel {' '.join(arguments)} exited with {stop.code}"
        finally:
            # The command tunes the garbage collector for a process of its own.
            gc.set_threshold(*thresholds)
            gc.unfreeze()
    return printed.getvalue()


def _value(option):
    kind = "flag" if option.is_flag else "value"
    return [kind, "repeatable"] if option.multiple else [kind]


def describe_commands():
    """Each command as a signature, in which options follow `*`, and the values of each option."""
    # Catching the application as it starts spares this file the name of an internal module.
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as start:
        run_command()
    top = typer.main.get_command(start.call_args.args[0])
    commands = {"vessel": top} | {f"vessel {name}": each for name, each in top.commands.items()}
    signatures, values = {}, {}
    for place, command in commands.items():
        arguments, options = [], []
        for each in command.params:
            default = "" if each.required else f"={each.default!r}"
            if each.param_type_name == "argument":
                arguments.append(f"argument {len(arguments) + 1}{default}")
                continue
            for flag in (*each.opts, *each.secondary_opts):
                options.append(flag + default)
                values[f"{place} {flag}"] = _value(each)
        signatures[place] = [*arguments, "*", *options]
    return {"commands": signatures, "option_values": values}


def key_paths(value, prefix=""):
    """The path of every key within a JSON value, such as `sources[].name`."""
    if isinstance(value, list):
        return {path for each in value for path in key_paths(each, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    inner = {f"{prefix}.{key}".removeprefix("."): each for key, each in value.items()}
    return set(inner).union(*(key_paths(each, path) for path, each in inner.items()))


def json_keys(command, scratch):
    """The keys that a command prints for a tiny input."""
    arguments = JSON_COMMANDS[command].split()
    with contextlib.chdir(scratch):
        for name, text in INPUTS.items():
            (scratch / name).write_text(text)
        if "stored" in arguments:
            simulation = vessel.load_experiment("tiny.toml").simulation(engine="host")
            with vessel.Witness(simulation, "stored"):
                simulation.advance(40)
        return sorted(key_paths(json.loads(run_command(command, *arguments, "--json"))))
