"""Runs the examples of the README and the manual.

The blocks of a page share one namespace and one empty folder. A block whose fence gives a file
name, as in "```csv edges.csv", is saved under it, and one marked "no-run" is left out. One marked
"output" is what the block before it prints. A tutorial's code draws the pictures that it shows.
"""

import os
import re
import shutil
import sys
import textwrap
import tomllib
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from vessel import load_experiment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*) *([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
# These need data files. tests/connectome runs their examples, and checks the results too.
WITH_DATA = ("connectomes", "flywire")


def name_of(page):
    return f"tutorials-{page.stem}" if page.parent.name == "tutorials" else page.stem


def is_whole(experiment):
    """Whether TOML is an experiment that lacks no population and no file."""
    tables = [
        table
        for kind in ("connectomes", "populations", "synapses", "inputs")
        for table in experiment.get(kind, {}).values()
    ]
    files = [table[key] for table in tables for key in ("edges", "file") if key in table]
    return {"duration", "populations"} <= experiment.keys() and all(Path(f).exists() for f in files)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem not in WITH_DATA], ids=name_of
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    text, module = page.read_text(encoding="utf-8"), types.ModuleType("example")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in FENCE.finditer(text):
        language, note, content = block[2], block[3], textwrap.dedent(block[4])
        if note == "no-run":
            continue
        if note == "output":
            assert capsys.readouterr().out == content
        elif note:
            Path(note).write_text(content, encoding="utf-8")
        if language == "python":
            capsys.readouterr()
            lines_before = "\n" * text.count("\n", 0, block.start(4))
            exec(compile(lines_before + content, page, "exec"), vars(module))
        elif language == "toml" and is_whole(tomllib.loads(content)):
            Path("whole.toml").write_text(content, encoding="utf-8")
            assert load_experiment("whole.toml").network.n_neurons
    plt.close("all")
    if page.parent.name == "tutorials":
        drawn = sorted(path.name for path in tmp_path.glob("*.png"))
        assert drawn == sorted(re.findall(r"\]\(images/(.+?)\)", text))
    for picture in tmp_path.glob("*.png") if os.environ.get("VESSEL_KEEP_PICTURES") else ():
        if f"](images/{picture.name})" in text:
            shutil.copy(picture, page.parent / "images")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_of_a_page_lead_to_files(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_to_sections_lead_to_headings(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#([^)]+)\)", prose)
    assert [(f, a) for f, a in links if a not in anchors_of(page.parent / (f or page.name))] == []
