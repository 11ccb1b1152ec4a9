import abc
import dataclasses
import json
import types
from pathlib import Path
from typing import NamedTuple

import pytest
from release import commands, objects
from release.interface import breaks, describe, describe_package, parameters

RELEASES = [
    json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
]


def breaks_of_releases(now, sections):
    assert RELEASES
    return [each for old in RELEASES for each in breaks({s: old[s] for s in sections}, now)]


def test_every_released_name_parameter_and_attribute_is_kept(tmp_path):
    now = describe_package(objects.examples(tmp_path))
    sections = ("members", "signatures", "fields", "tuples", "bases", "abstract")
    assert breaks_of_releases(now, sections) == []


def test_every_released_command_and_flag_is_kept():
    now = commands.describe_commands()
    assert breaks_of_releases(now, ("commands", "option_values")) == []


@pytest.mark.parametrize("command", commands.JSON_COMMANDS)
def test_every_released_json_key_is_printed(command, tmp_path):
    released = {key for old in RELEASES for key in old["json"].get(command, ())}
    assert released - set(commands.json_keys(command, tmp_path)) == set()


def breaks_of_function(new):
    old, new = ({"signatures": {"f": parameters(f)}} for f in (lambda a, b=1, *, c=2: 0, new))
    return breaks(old, new)


@pytest.mark.parametrize(
    "new",
    [
        lambda a, b=1, d=3, *, c=2: 0,
        lambda a, b=1, *, d=3, c=2, **more: 0,
        lambda a, b=1, c=2: 0,
        lambda a=0, b=1, *, c=2: 0,
    ],
)
def test_a_signature_that_takes_every_old_call_passes(new):
    assert breaks_of_function(new) == []


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (lambda a, b=1: 0, "c is gone"),
        (lambda x, b=1, *, c=2: 0, "a is gone"),
        (lambda b=1, a=0, *, c=2: 0, "are now ['b', 'a']"),
        (lambda a, d=3, b=1, *, c=2: 0, "are now ['a', 'd', 'b']"),
        (lambda a, *, b=1, c=2: 0, "are now ['a']"),
        (lambda a, b=5, *, c=2: 0, "default of b was 1 and is now 5"),
        (lambda a, b=1, *, c: 0, "default of c was 2"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and has no default"),
        (lambda a, /, b=1, *, c=2: 0, "a can no longer be given by keyword"),
    ],
)
def test_a_signature_that_breaks_an_old_call_is_reported(new, cause):
    assert cause in "\n".join(breaks_of_function(new))


def described(*, fields=("x", "y"), items=("x", "y"), members=None, base=True, attribute="size"):
    """The description of a small module, which each argument changes in one way."""
    module = types.ModuleType("sample")
    members = {"run": lambda self: 0} if members is None else members
    module.Base = type("Base", (abc.ABC,), {"__module__": "sample"})
    bases = (module.Base,) if base else ()
    module.Model = abc.ABCMeta("Model", bases, members | {"__module__": "sample"})
    module.Data = dataclasses.make_dataclass(
        "Data", [(name, int, 0) for name in fields], kw_only=True
    )
    module.Pair = NamedTuple("Pair", [(name, int) for name in items])
    module.__all__ = ["Base", "Model", "Data", "Pair"]
    instance = types.SimpleNamespace(**{attribute: 1})
    return describe([module], [("a result", instance, None)])


def test_new_methods_and_fields_pass():
    members = {"run": lambda self, fast=False: 0, "stop": lambda self: 0}
    assert breaks(described(), described(fields=("x", "z", "y"), members=members)) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"members": {}}, "run() is gone"),
        ({"members": {"run": property(lambda self: 0)}}, "run() is gone"),
        ({"members": {"run": lambda self, steps: 0}}, "steps is new"),
        ({"members": {"run": abc.abstractmethod(lambda self: 0)}}, "subclasses lack it"),
        ({"fields": ("x", "z")}, "y is gone"),
        ({"fields": ("y", "x")}, "the order is now"),
        ({"items": ("x", "y", "z")}, "tuples of sample.Pair"),
        ({"base": False}, "Base is gone"),
        ({"attribute": "length"}, "a result: size is gone"),
    ],
)
def test_a_class_that_breaks_an_old_program_is_reported(change, cause):
    assert cause in "\n".join(breaks(described(), described(**change)))


def test_a_lost_command_flag_or_nested_key_is_reported():
    def description(flag, key):
        keys = sorted(commands.key_paths({"sources": [{key: 1}]}))
        return {"commands": {"run": ["*", f"{flag}=None"]}, "json": {"run": keys}}

    old = description("--out", "name")
    assert breaks(old, description("--to", "title")) == [
        "commands of run: --out is gone",
        "json of run: sources[].name is gone",
    ]
    assert breaks(old, old | {"commands": {}}) == ["commands of run: it is gone"]
