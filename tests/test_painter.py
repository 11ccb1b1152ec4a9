"""The picture is the same whichever process draws it."""

import sys

import numpy as np
import pytest

from vessel import painter

PANEL = painter.Panel("$cells", 1.0, np.arange(3.0), np.arange(3), 4.0, (-0.5, 2.5), [1], ["é"])
PICTURE = painter.Picture([PANEL], (0.0, 3.0), "a title")


@pytest.fixture
def process(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "matplotlib", raising=False)
        painter.prepare()
    (started,) = painter._WAITING
    return started


@pytest.mark.parametrize("dies", [False, True])
def test_the_picture_is_saved_whatever_becomes_of_the_other_process(process, tmp_path, dies):
    if dies:
        process.kill()
    painter.save(PICTURE, tmp_path / "there.png")
    painter.draw(PICTURE, tmp_path / "here.png")
    assert (process.returncode != 0) == dies
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()


def test_the_other_process_ends_when_its_parent_is_gone(process):
    painter._WAITING.clear()
    process.stdin.close()
    assert process.wait(60) != 0
