import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from plot_rig import legend_texts, marks_by_name, new_axes, random_result, shaded, spikes_of, texts

import vessel
from vessel import CurrentInput, InputError, plot
from vessel.connectome import from_edges

NAMES = ["a", "b", "c", "d"]
PAIRS = [(0, 30), (1, 12), (1, 14), (1, 16), (2, 5), (2, 40)]
RESULT = vessel.Result(1.0, 0, 50, {"cells": spikes_of(NAMES, PAIRS)}, {})
TIMES = {"a": [30], "b": [12, 14, 16], "c": [5, 40], "d": []}
CLASSES = ["motor", "sensory", "motor", "interneuron"]


def network(**inputs):
    return vessel.Network({"cells": vessel.Population(vessel.LIF(), ids=NAMES)}, {}, inputs, dt=1.0)


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, "abcd"),
        ({"sort": "first_spike"}, "cbad"),
        ({"sort": "rate", "silent": False}, "bca"),
        ({"by": CLASSES}, "dacb"),
        ({"by": CLASSES, "sort": "rate", "neurons": ["c", "b", "a"]}, "cab"),
        ({"by": [2.0, np.nan, 1.0, 3.0]}, "cadb"),
        ({"by": {"x": ["d", "b"], "y": "c"}}, "dbca"),
    ],
)
def test_each_spike_is_in_the_row_that_has_its_neurons_name(options, order):
    marks = marks_by_name(plot.raster(RESULT, **options, ax=new_axes()))
    assert list(marks.items()) == [(name, TIMES[name]) for name in order]


def test_a_connectomes_attribute_is_matched_by_id_and_gives_the_colours():
    worm = from_edges(["0", "a", "c"], ["b", "d", "d"]).with_attributes(cell_class=["x", *CLASSES])
    ax = plot.raster(RESULT, by="cell_class", connectome=worm, ax=new_axes())
    assert texts(ax) == ["sensory (1)", "interneuron (1)", "motor (2)"]
    colours = {line.get_color(): sorted(line.get_xdata()) for line in ax.lines}
    assert [colours[text.get_color()] for text in ax.texts] == [[12, 14, 16], [], [5, 30, 40]]


def test_close_numbers_get_enough_digits_to_tell_their_groups_apart():
    ax = plot.raster(RESULT, by=[1.00001, 1.00002] * 2, ax=new_axes())
    assert texts(ax) == ["1.00001 (2)", "1.00002 (2)"]


def test_a_stimulus_may_be_named_by_a_number_or_have_no_periods():
    ax = plot.rates(RESULT, stimuli={1: (10, 20), "never": []}, ax=new_axes())
    assert texts(ax) == ["1"]


def test_many_different_numbers_are_sorted_and_divided_into_ranges():
    depth = np.arange(12.0)[::-1]
    ax = plot.raster(random_result(), by=depth, ax=new_axes())
    assert list(marks_by_name(ax)) == [str(n) for n in range(11, -1, -1)]
    assert texts(ax) == [f"{n} to {n + 1} (2)" for n in range(0, 12, 2)]


def test_the_stimulated_neurons_come_before_those_that_answer():
    touch = network(touch=CurrentInput("cells", 1.0, neurons=["b", "d"], start=10, stop=20))
    ax = plot.raster(RESULT, by="stimulus", stimuli=touch, silent=False, ax=new_axes())
    assert list(marks_by_name(ax)) == ["c", "b", "d", "a"] and shaded(ax) == [(10, 20)]
    bands = [
        "fired before any stimulus (1)",
        "stimulated by touch (2)",
        "first fired after touch (1)",
    ]
    assert texts(ax) == [*bands, "touch"]


@pytest.mark.parametrize(
    ("timing", "periods"),
    [
        ({"start": 5, "stop": 8, "period": 20}, [(6, 8), (25, 28), (45, 47)]),
        ({"start": 30}, [(30, 47)]),
        ({"stop": 5}, []),
        ({}, []),
    ],
)
def test_an_input_is_shaded_while_it_is_on(timing, periods):
    stimuli = network(drive=CurrentInput("cells", 1.0, **timing))
    for draw in (plot.raster, plot.rates):
        assert shaded(draw(RESULT, stimuli=stimuli, start=6, stop=47, ax=new_axes())) == periods


def test_a_stored_run_is_shaded_where_its_current_flowed(tmp_path):
    pulses = CurrentInput("cells", 1.0, neurons=["b"], start=3, stop=6, period=10)
    simulation = vessel.Simulation(network(drive=pulses), threads=1)
    simulation.reset(at=4)
    simulation.advance(12)
    simulation.record("cells", "input_current", neurons=["b"])
    with vessel.Witness(simulation, tmp_path, raster=True):
        simulation.reset(at=31)
        simulation.set_input("drive", CurrentInput("cells", 1.0, start=2, stop=9), at=45)
        simulation.reset(at=60)
        current = simulation.run(70).traces["cells", "input_current"]
    periods = shaded(plot.raster(vessel.open_run(tmp_path), ax=new_axes()))
    is_shaded = [any(low < t <= high for low, high in periods) for t in current.t_ms]
    assert is_shaded == (current.values[:, 0] > 0).tolist() and len(periods) == 6


def test_too_many_spikes_become_an_image_in_which_a_lone_spike_still_shows():
    steps, indices = np.divmod(np.arange(200_000), 1000)
    steps, indices = np.append(steps + 1, 90_000), np.append(indices, 77_777).astype(np.int32)
    ax = plot.raster(
        vessel.Spikes(vessel.Ids(np.arange(10**5)), 1.0, steps, indices), ax=new_axes()
    )
    assert ax.get_title("right") == "200,001 spikes, shown as density"
    ax.set_xlim(0, 100_000)
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    x, y = ax.transData.transform((90_000, 77_777)).astype(int)
    red = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    assert red[y - 2 : y + 3, x - 2 : x + 3].min() < 220 and red[y - 40 : y - 5, x].min() == 255


def test_what_is_left_out_is_counted():
    ax = plot.raster(RESULT, silent=False, stop=20, ax=new_axes())
    assert ax.get_title("right") == "2 silent neurons not shown"
    ax = plot.rates(random_result(), by=[f"n{n:02}" for n in range(12)], ax=new_axes())
    assert ax.get_title("right") == "the 10 most active of 12" and "n11" not in legend_texts(ax)


def test_a_result_with_no_spike_or_no_step_is_drawn():
    empty = {"cells": spikes_of(NAMES, [])}
    ax = plot.raster(vessel.Result(1.0, 0, 9, empty, {}), silent=False, ax=new_axes())
    assert ax.get_title("right") == "4 silent neurons not shown"
    assert not len(vessel.Result(1.0, 0, 0, empty, {}).plot_raster().axes[0].lines[0].get_xdata())


def test_rates_have_a_line_for_each_group_and_runs_can_share_axes():
    ax = plot.rates(RESULT, by=CLASSES, bin=25, ax=new_axes())
    plot.rates(RESULT, bin=50, label="all", ax=ax)
    assert legend_texts(ax) == ["interneuron", "motor", "sensory", "all"]
    assert [x.get_ydata()[1:].tolist() for x in ax.lines] == [[0, 0], [20, 40], [120, 0], [30]]
    assert len({line.get_color() for line in ax.lines}) == 4 and ax.get_ylim()[1] > 120


def test_names_are_drawn_letter_for_letter():
    from matplotlib import rc_context

    names = ["$\\frac$", "_hidden", "a\x1b[0m"]
    result = vessel.Result(1.0, 0, 9, {name: spikes_of(names, [(0, 3)]) for name in names}, {})
    for draw in (plot.raster, plot.rates):
        ax = draw(result, stimuli={"$x^$": (1, 2)}, ax=new_axes())
        with rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(page := io.StringIO(), format="svg")
        assert all(x in page.getvalue() for x in (">$\\frac$", "_hidden", "a\\x1b[0m", ">$x^$"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": [1, 2]}, "each of the population's 4 neurons"),
        ({"by": "cell_class"}, "give connectome="),
        ({"by": "stimulus"}, "give stimuli=network"),
        ({"by": {"x": "a", "y": ["a"]}}, "'a' twice"),
        ({"by": pd.Series(CLASSES, NAMES[::-1])}, "another order"),
        ({"connectome": from_edges(["a"], ["b"])}, "name of an attribute"),
        ({"sort": "rates"}, "did you mean 'rate'"),
        ({"stimuli": {"x": (5, 1)}}, r"\(start, stop\)"),
        ({"stimuli": vessel.Network({"cells": vessel.Population(vessel.LIF(), 4)})}, "another"),
        ({"ax": [1, 2]}, "one Matplotlib Axes"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plot.raster(RESULT, **options)


def test_the_demos_raster_names_the_touched_neurons_and_then_those_that_responded():
    experiment = vessel.load_experiment("celegans")
    result = experiment.simulation(threads=1).run(1000)
    options = {"by": "stimulus", "sort": "first_spike", "silent": False}
    marks = marks_by_name(
        plot.raster(result, stimuli=experiment.network, **options, ax=new_axes(7))
    )
    spikes = result.spikes["worm"]
    assert marks == {name: spikes.of(name).t_ms.tolist() for name in set(spikes.neuron_ids)}
    assert set(list(marks)[:3]) == {"ALML", "ALMR", "AVM"}
