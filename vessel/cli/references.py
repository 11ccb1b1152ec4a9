"""Importing what the user names on the command line. A data file never names code."""

import importlib
import os
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from vessel.errors import InputError, located, unknown

ModelOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="MODULE:CLASS",
        help="A model or a rule of your own that the network uses. May be given more than once.",
    ),
]


def _search_current_directory() -> None:
    if os.getcwd() not in sys.path:
        # Last, so that a file here cannot hide a library that the run has yet to import.
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()


def load_reference(reference: str, kind: str, example: str, *, is_installed: bool = False) -> Any:
    """The function or class that `MODULE:NAME` stands for, installed or in this directory."""
    if not is_installed:
        _search_current_directory()
    module, _, path = reference.partition(":")
    module = module.removesuffix(".py")
    if not all(name.isidentifier() for name in (*module.split("."), *path.split("."))):
        raise InputError(f"expected MODULE:{kind.upper()}, as in {example}")
    try:
        found: Any = importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {module!r} in the current directory or installed"
            ) from None
        raise InputError(f"importing {module!r} raised {type(error).__name__}: {error}") from None
    for name in path.split("."):
        if not hasattr(found, name):
            members = vars(found).items() if hasattr(found, "__dict__") else ()
            functions = (key for key, each in members if callable(each) and key[0] != "_")
            raise unknown(kind, name, functions)
        found = getattr(found, name)
    if not callable(found):
        raise InputError(f"{path!r} is not a {kind}")
    return found


def load_models(references: Iterable[str] | None) -> list[Any]:
    """The classes named with `--model`."""
    models = []
    for reference in references or ():
        with located(f"--model {reference}"):
            models.append(load_reference(reference, "class", "my_models:AdEx"))
    return models
