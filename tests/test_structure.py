import ast
import subprocess
import sys
from pathlib import Path

import pytest

import vessel

ROOT = Path(vessel.__file__).parent
# A layer imports only from those before it.
LAYERS = """
    errors arrays exact validation tables text drawing progress values neurons inputs plasticity
    synapses dynamics network storage engine device sharding host simulation connectome reactive
    runs analysis embodied training experiment sweeps plot export nir_format check cli __main__
""".split()  # noqa: SIM905
MODULES = sorted(path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py")


def layer_of(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def imports_of(path):
    """The full name of everything that a file imports from Vessel, wherever in the file."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [name for name in names if name.startswith("vessel.") and name != "vessel.__version__"]


def test_every_package_and_module_has_a_place_in_the_order():
    assert {layer_of(path) for path in MODULES} == set(LAYERS)


def test_imports_point_only_to_earlier_layers():
    backward = [
        (str(path.relative_to(ROOT)), name)
        for path in MODULES
        for name in imports_of(path)
        if name.split(".")[1] not in LAYERS[: LAYERS.index(layer_of(path)) + 1]
    ]
    assert backward == []


def test_the_engines_import_no_concrete_model_input_or_rule():
    families = ("vessel.neurons.", "vessel.inputs.", "vessel.plasticity.")
    shared_by_all = ("base", "population", "dopamine")
    concrete = [
        (path.name, name)
        for path in MODULES
        if layer_of(path) in ("engine", "device", "host")
        for name in imports_of(path)
        if name.startswith(families) and name.split(".")[2] not in shared_by_all
    ]
    assert concrete == []


@pytest.mark.parametrize("arguments", [["-c", "import vessel"], ["-m", "vessel", "--help"]])
def test_starting_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "vessel" in imported
    assert not imported & {"jax", "numpy", "numba", "pyarrow", "matplotlib", "scipy"}


def test_the_manual_lists_every_public_name():
    listed = (ROOT.parent / "docs" / "api.md").read_text(encoding="utf-8")
    names = {name.rpartition(".")[2] for name in vessel.__all__}
    for package in (
        vessel.connectome,
        vessel.device,
        vessel.plot,
        vessel.reactive,
        vessel.training,
    ):
        names = (names | set(package.__all__)) - {package.__name__.removeprefix("vessel.")}
    assert [name for name in sorted(names) if f"`{name}`" not in listed] == []
