import numpy as np
import pytest
from plot_rig import legend_texts, new_axes

import vessel
from vessel import InputError, plot


def recorded(values, variable="v"):
    trace = vessel.Trace(np.arange(values.shape[1]), 1.0, np.arange(len(values)) + 1, values)
    return vessel.Result(1.0, 0, len(values), {}, {("cells", variable): trace})


def test_a_long_trace_keeps_a_peak_of_one_sample():
    values = np.zeros((500_000, 2), np.float32)
    values[123_457, 1], values[400_001, 1] = 30, -80
    t, v = plot.traces(recorded(values), ax=new_axes()).lines[1].get_data()
    assert len(t) < 25_000 and (v.max(), v.min()) == (30, -80)
    assert t[v.argmax()] == pytest.approx(123_458, abs=50)


def test_of_many_neurons_the_legend_says_how_many_are_drawn_and_named_ones_are_exact():
    values = np.random.default_rng(0).random((20, 91))
    ax = plot.traces(recorded(values), ax=new_axes())
    assert ax.get_legend().get_title().get_text() == "5 of 91"
    ax = plot.traces(recorded(values), "cells", neurons=[7, 3], start=5, stop=9, ax=new_axes())
    assert legend_texts(ax) == ["7", "3"] and ax.get_ylabel() == "cells\nv (mV)"
    assert ax.lines[0].get_xydata().tolist() == [[t, values[t - 1, 7]] for t in (6, 7, 8, 9)]


def test_neuron_0_alone_has_no_legend_and_choosing_no_neuron_is_an_error():
    result = recorded(np.zeros((3, 2)))
    ax = plot.traces(result, neurons=[0], ax=new_axes())
    assert ax.get_legend() is None
    assert legend_texts(plot.traces(result, neurons=[1], ax=ax)) == ["0", "1"]
    with pytest.raises(InputError, match="neurons is empty"):
        plot.traces(result, neurons=[], ax=ax)


def test_weights_over_time_are_their_mean_and_percentiles():
    result = recorded(np.outer([1, 2, 3], np.arange(101.0)), "weight")
    ax = plot.weights_over_time(result, ax=new_axes())
    assert ax.lines[0].get_ydata().tolist() == [50, 100, 150]
    ends = [x.get_paths()[0].vertices for x in ax.collections]
    assert [set(x[x[:, 0] == 2, 1]) for x in ends] == [{50, 150}, {10, 190}]


def test_what_was_not_recorded_is_refused_with_the_remedy():
    result = recorded(np.zeros((3, 2)))
    with pytest.raises(InputError, match=r"record\('feed', 'weight'\)"):
        plot.weights_over_time(result, "feed")
    with pytest.raises(InputError, match="5 was not recorded"):
        plot.traces(result, neurons=[0, 5], ax=new_axes())
