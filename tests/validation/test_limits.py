import json
import re
import subprocess
import sys

import pytest

CAP = 2 * 10**9
# The cap on processor time stands in for "within seconds", whatever else the machine is doing.
CAPPED = f"""
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({CAP}, {CAP}))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from vessel.cli.main import main
for path in sys.argv[1:]:
    try:
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            main(["run", path, "--out", path + ".run"])
    except SystemExit as stopped:
        print(json.dumps([stopped.code, errors.getvalue()]))
"""


def experiment(size, synapses=None, copies=1):
    text = "duration = 1\n"
    for number in range(copies):
        text += f'populations.a{number} = {{ model = "lif", size = {size} }}\n'
    if synapses:
        text += f'synapses.g = {{ pre = "a0", post = "a0", weight = 1, {synapses} }}\n'
    return text


# Each experiment, what its refusal names, and the least GB that its arrays alone would take.
CASES = {
    "neurons past the limit": (experiment(10**12), "limit of 268,435,456", 16_000),
    "neurons past the memory": (experiment(2 * 10**8), "populations.a0", 3),
    "many populations": (experiment(5 * 10**6, copies=40), "populations.a0", 3),
    "synapses past the limit": (experiment(70_000, "probability = 1"), "synapses.g", 19),
    "synapses past the memory": (experiment(10**6, "indegree = 1000"), "synapses.g", 4),
    "a delay past the limit": (experiment(10**4, "indegree = 1, delay = 1e9"), "1,048,576", 12_500),
    "a delay past the memory": (experiment(10**6, "indegree = 50, delay = 1e5"), "delays", 125),
    "drawn delays past the memory": (
        experiment(10**6, "indegree = 50, delay = { uniform = [1, 100] }"),
        "synapses.g",
        4,
    ),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on memory")
    folder = tmp_path_factory.mktemp("large")
    paths = [folder / f"{name}.toml" for name in CASES]
    for path, (text, *_) in zip(paths, CASES.values(), strict=True):
        path.write_text(text)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(zip(CASES, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_what_cannot_fit_is_refused_quickly_with_the_size_it_would_need(refusals, name):
    (status, message), (_, cause, least) = refusals[name], CASES[name]
    assert status == 2
    assert f"{name}.toml: " in message
    assert cause in message
    needed = re.search(r"would need about ([\d,.]+) GB", message)
    assert least <= float(needed[1].replace(",", "")) <= 10 * least
