import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_examples_of_the_manual_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs/connectomes.md").read_text(encoding="utf-8")
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert (names["worm"].n_pairs, names["worm"].n_contacts) == (2194, 6394)
    assert names["flux"].rates.sum() == 2 * len(names["spikes"]) > 0
