import asyncio

import pytest
from observing import learning, scripted

import vessel
from vessel.cli.main import main
from vessel.cli.view import MetricsPanel, Panel, RasterPanel, RatesPanel
from vessel.cli.watch import view_of


def drive(simulation, script, duration=None, size=(80, 24), title="test"):
    view = view_of(title, simulation, vessel.Streams(simulation), duration, 2.0)

    async def session():
        async with view.run_test(size=size) as pilot:
            await script(pilot)

    asyncio.run(session())
    return view


def shown(view):
    lines = []
    for panel in view.query(Panel):
        panel.redraw()
        lines += [panel.render_line(y).text for y in range(panel.size.height)]
    return "\n".join(lines)


async def until(pilot, holds):
    for _ in range(2000):
        if holds():
            return
        await pilot.pause(0.02)
    pytest.fail("the view never got there")


def texts(lines):
    return ["".join(text for text, _ in line) for line in lines]


def test_the_keys_step_run_pause_and_quit():
    simulation = learning()

    async def script(pilot):
        await pilot.press("s", "s", "s")
        assert simulation.n_steps == 3
        assert "1.5 ms" in shown(pilot.app) and "paused" in shown(pilot.app)
        await pilot.press("r", "plus", "plus", "minus")
        await until(pilot, lambda: simulation.t_ms > 60)
        assert "running at up to 240 ms a second" in shown(pilot.app)
        await pilot.press("r")
        paused_at = simulation.n_steps
        await pilot.pause(0.2)
        assert simulation.n_steps == paused_at
        screen = shown(pilot.app)
        assert all(word in screen for word in ("source", "cells", "Hz", "mean weight", "speed"))
        await pilot.press("q")

    assert drive(simulation, script).return_code == 0


def test_the_run_finishes_at_its_duration_with_the_bits_of_an_unwatched_one():
    simulation, unwatched = learning(), learning()

    async def script(pilot):
        await pilot.press("r")
        await until(pilot, lambda: "finished" in shown(pilot.app))
        await pilot.press("s", "r")
        assert "finished" in shown(pilot.app)

    drive(simulation, script, duration=12.5)
    unwatched.run(12.5)
    assert simulation.output_sha256 == unwatched.output_sha256


def test_only_the_lines_that_changed_are_repainted(monkeypatch):
    async def script(pilot):
        await pilot.pause()
        shown(pilot.app)
        raster, repainted = pilot.app.query_one(RasterPanel), []
        monkeypatch.setattr(raster, "refresh", lambda *regions, **_: repainted.extend(regions))
        await pilot.press("s")
        shown(pilot.app)
        assert repainted == []
        await pilot.press("s")
        shown(pilot.app)
        assert [region.height for region in repainted] == [1]

    drive(scripted([0, 1], cells=[(1, 2)]), script)


def test_names_with_markup_or_escape_codes_show_as_text():
    async def script(pilot):
        await pilot.press("s")
        screen = shown(pilot.app)
        assert screen.count("[b]a[/]") == screen.count(r"\x1b[2J") == screen.count("神経") == 2
        assert r"[/red]\x07" in screen and "\x1b" not in screen
        for size in ((10, 4), (1, 1), (300, 90)):
            await pilot.resize_terminal(*size)
            shown(pilot.app)

    names = {"[b]a[/]": [], "\x1b[2J": [], "神経": []}
    drive(scripted([0], **names), script, title="[/red]\a")


def test_a_spike_is_a_dot_at_its_neuron_and_time_and_scrolls_left():
    simulation = scripted([5, 6, 7, 8], cells=[(5, 1), (8, 2), (6, 7), (7, 12)])
    raster = RasterPanel(vessel.Streams(simulation), column=1)
    simulation.run(8)
    assert texts(raster.draw(12, 2))[0] == "cells   ⢁  ⠂"
    simulation.run(4)
    assert texts(raster.draw(12, 2))[0] == "cells    ⠂ ⠠"
    simulation.run(1024)
    assert texts(raster.draw(12, 2))[0].strip() == "cells"


def test_a_large_population_is_shaded_by_rate_and_no_spike_is_lost():
    burst = [(neuron, 3) for neuron in range(1000)]
    simulation = scripted(range(2000), cells=[*burst, (1999, 8)])
    raster = RasterPanel(vessel.Streams(simulation), column=1)
    simulation.run(8)
    assert texts(raster.draw(12, 3))[:2] == ["cells    █  ", "2,000      ·"]


def test_the_panels_give_the_rates_and_count_what_does_not_fit():
    simulation = scripted([0, 1], **{f"p{n}": [(0, 5 + n)] for n in range(6)})
    streams = vessel.Streams(simulation)
    raster, rates, figures = RasterPanel(streams), RatesPanel(streams), MetricsPanel(streams, 10)
    simulation.run(10)
    assert texts(rates.draw(20, 2)) == ["p0 █         50.0 Hz", "and 5 more populations"]
    assert texts(raster.draw(40, 5))[3] == "and 3 more populations"
    assert texts(figures.draw(20, 4))[:2] == ["neurons           12", "spike rate  50.00 Hz"]


def test_watching_without_a_terminal_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["watch", "celegans"])
    assert "needs a terminal" in capsys.readouterr().err
