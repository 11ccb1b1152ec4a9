import json
import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "hashes.py"))


@pytest.mark.parametrize("name", ["celegans", "cuba_4k", "forager"])
def test_a_shipped_example_gives_the_hash_of_the_release(name):
    assert SCRIPT["outcome"](name) == json.loads(SCRIPT["RECORD"].read_text())[name]
