import io
import sys
import types

import pytest

from vessel import progress
from vessel.progress import ProgressBar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


def drawn(monkeypatch, clock, stream, seconds=1.0, **options):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream)
    with ProgressBar("[red]run\x1b]0;", 4, **options) as bar:
        clock.now += seconds
        bar(3, "loss [b]")
    return stream.getvalue()


def test_a_terminal_shows_the_share_done_and_the_users_text_as_text(monkeypatch, clock):
    text = drawn(monkeypatch, clock, Terminal())
    assert "75%" in text
    assert "[red]run\\x1b]0;" in text
    assert "loss [b]" in text


def test_a_file_a_hidden_bar_and_short_work_show_nothing(monkeypatch, clock):
    assert drawn(monkeypatch, clock, io.StringIO()) == ""
    assert drawn(monkeypatch, clock, Terminal(), shown=False) == ""
    assert drawn(monkeypatch, clock, Terminal(), after=2.0) == ""
    assert "75%" in drawn(monkeypatch, clock, Terminal(), seconds=3.0, after=2.0)


def test_a_notebook_has_one_output_that_is_updated_and_then_emptied(monkeypatch, clock):
    ipython, shown = pytest.importorskip("IPython"), []
    output = types.SimpleNamespace(update=lambda data, raw: shown.append(data.get("text/html")))
    monkeypatch.setattr(ipython, "get_ipython", lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: output)
    with ProgressBar("<b>", 4) as bar:
        bar(1)
        clock.now += 1
        bar(2, "a<b")
    text = '<span class="tex2jax_ignore mathjax_ignore">{}</span>'.format
    assert shown == [
        f'{text("&lt;b&gt;")} <progress value="0.0000"></progress> {text("")}',
        f'{text("&lt;b&gt;")} <progress value="0.5000"></progress> {text("a&lt;b")}',
        None,
    ]
