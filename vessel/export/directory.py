"""Writing an export: the network's C files, a small program around them, and a web page."""

import base64
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from string import Template
from typing import NamedTuple

from vessel.arrays.display import summarised
from vessel.errors import InputError, VesselError
from vessel.experiment.experiment import Experiment
from vessel.export.frozen import freeze
from vessel.export.network_code import NetworkCode
from vessel.export.source import quoted, template
from vessel.network.network import Network
from vessel.network.state import State, check_state, initial_state
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.simulation.timeline import Snapshot
from vessel.storage.atomic import atomic_write

_FILES = ("network.c", "network.h", "arithmetic.h", "main.c", "network.html")
_CLANG = "clang --target=wasm32 -O2 -ffreestanding -nostdlib -Wl,--no-entry,--export-all network.c"


@summarised
class Export(NamedTuple):
    """What `export_c` wrote, and the memory that it needs on a 32-bit microcontroller."""

    files: list[Path]
    """The files that were written."""
    flash_bytes: int
    """The constant data, and an estimate of the machine code."""
    ram_bytes: int
    """All variables and buffers, without the stack."""
    floating_point: list[str]
    """The populations whose code uses floating point."""
    frozen: list[str]
    """The plastic synapse groups, whose weights no longer change."""


def _field(name: object) -> str:
    """A name as a C string that prints as one CSV field, with any control character spelt out."""
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(name))
    return quoted('"' + text.replace('"', '""') + '"' if {",", '"'} & set(text) else text)


def _main(network: Network, opening: bool) -> str:
    lists = []
    for name in network.names:
        ids = network.populations[name].named
        items = [_field(name), *(["NULL"] if ids is None else map(_field, ids))]
        rows = (", ".join(items[at : at + 8]) for at in range(0, len(items), 8))
        lists.append("    (const char *const[]){" + ",\n        ".join(rows) + "},")
    return Template(template("main.c")).substitute(names="\n".join(lists), opening=int(opening))


def _page(network: Network, opening: bool, files: dict[str, str]) -> str:
    remedy = "install clang and its linker lld, or export without --web (in Python, web=True)"
    if not shutil.which("clang"):
        raise VesselError(f"the web page needs clang, which was not found; {remedy}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        done = subprocess.run(_CLANG.split(), cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise VesselError(f"clang could not make WebAssembly: {done.stderr:.300}; {remedy}")
        wasm = base64.b64encode(Path(folder, "a.out").read_bytes()).decode()
    # Ids go as text, since JavaScript would round one above 2**53.
    named = [{"name": n, "ids": [*map(str, network.populations[n].ids)]} for n in network.names]
    data = json.dumps({"wasm": wasm, "dt": network.dt, "opening": opening, "populations": named})
    return template("network.html").replace("NETWORK", data.replace("<", "\\u003c"))


def export_c(
    source: Network | Simulation | Experiment,
    directory: str | os.PathLike[str],
    *,
    state: State | None = None,
    web: bool = False,
    overwrite: bool = False,
) -> Export:
    """Write a network as C99 that gives the host engine's spikes, with no heap and no library.

    Plastic weights are frozen, as by `set_learning(False)`.

    Args:
        source: A network, a loaded experiment, or a simulation as it is now, with its learned
            weights and its interventions.
        directory: Where to write the files. It is made if need be.
        state: For a network, the state to start from. By default its initial state.
        web: Whether to add `network.html`, which runs the network in a browser. This needs clang.
            Default: False.
        overwrite: Whether to replace an earlier export in `directory`. Default: False.

    Returns:
        The files, and the bytes of flash and RAM that the network needs.

    Example:
        `vessel.export_c(simulation, "brain")`, and then `cc brain/*.c -o net && ./net 1000`.
    """
    if not isinstance(source, Network | Simulation | Experiment):
        raise InputError(f"give a Network, a Simulation or an Experiment, not {source!r:.60}")
    if state is not None and not isinstance(source, Network):
        raise InputError("state= goes with a Network; give the network, or leave the state out")
    paths = [Path(directory, name) for name in _FILES]
    if not overwrite and (taken := [path for path in paths if path.exists()]):
        remedy = "choose another directory, or give --overwrite (in Python, overwrite=True)"
        raise InputError(f"{taken[0]} already exists; {remedy}")
    if isinstance(source, Experiment):
        source = source.simulation() if source.silencings or source.changes else source.network
    if isinstance(source, Simulation):
        network, start = source.network, timeline_of(source).snapshot()
    else:
        network = source.checked()
        start = Snapshot(initial_state(network), opening=True) if state is None else Snapshot(state)
    check_state(network, start.state)
    code = NetworkCode(freeze(network, start))
    files = code.files | {"main.c": _main(network, start.opening)}
    if web:
        files["network.html"] = _page(network, start.opening, code.files)
    Path(directory).mkdir(parents=True, exist_ok=True)
    paths[-1].unlink(missing_ok=True)  # An older page would show another network.
    for path in (written := paths[: len(files)]):
        with atomic_write(path) as pending:
            pending.write_text(files[path.name], encoding="utf-8")
    return Export(written, code.flash, code.ram, code.floating_point, list(start.state.synapses))
