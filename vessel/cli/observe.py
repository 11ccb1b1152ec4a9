"""Finding observer plug-ins, and attaching them to a run."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.references import load_reference
from vessel.errors import InputError, located

if TYPE_CHECKING:
    from vessel.reactive.streams import Streams

ENTRY_POINTS = "vessel.observers"
_EXAMPLE = "my_observers:count"

Plugins = Mapping[str, Callable[["Streams"], Any]]
ObserveOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODULE:FUNCTION",
        help="Call this function with the run's streams. May be given more than once.",
    ),
]
NoPluginsOption = Annotated[
    bool, typer.Option("--no-plugins", help="Attach no installed plug-ins, but only --observe's.")
]


def load_observers(references: Iterable[str] | None, *, installed: bool = True) -> Plugins:
    """The `installed` plug-ins, and those named as `MODULE:FUNCTION`. Call it before building."""
    from importlib.metadata import entry_points

    plugins = {}
    entries = list(entry_points(group=ENTRY_POINTS)) if installed else []
    for entry in sorted(entries, key=lambda entry: entry.name):
        reference = f"{entry.module}:{entry.attr}"
        with located(f"the installed plug-in {entry.name!r} ({entry.value})"):
            plugins[reference] = load_reference(reference, "function", _EXAMPLE, is_installed=True)
    for reference in references or ():
        with located(f"--observe {reference}"):
            plugins[reference] = load_reference(reference, "function", _EXAMPLE)
    return plugins


def attach_observers(plugins: Plugins, streams: "Streams") -> None:
    """Call each plug-in with the streams. One that raises stops the run before it starts."""
    for reference, plugin in plugins.items():
        try:
            plugin(streams)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the observer {reference} could not subscribe: {cause}") from None
