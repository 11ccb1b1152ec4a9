import numpy as np
import pytest
from observing import learner, learning
from plot_rig import legend_texts, new_axes

import vessel
from vessel import InputError, plot
from vessel.connectome import from_edges


def test_the_matrix_has_each_present_weight_at_its_pair():
    with learning() as simulation:
        simulation.reward(3.0, at=30)
        simulation.advance(60)
        weights = simulation.weights("plastic")
        image = plot.weight_matrix(simulation, "plastic", ax=new_axes()).images[0].get_array()
        ax = plot.weight_histogram(simulation, "plastic", bins=7, ax=new_axes())
    edges, expected = learner().edges("plastic"), np.zeros((12, 8))
    np.add.at(expected, (edges["pre"] - 2**62, edges["post"]), weights)
    np.testing.assert_allclose(image.filled(0), expected)
    assert legend_texts(ax) == ["now", "as built"]
    counts, borders, _ = ax.patches[0].get_data()
    assert counts.tolist() == np.histogram(weights, borders)[0].tolist() and counts.sum() == 40


def test_a_large_matrix_is_averaged_over_blocks_and_says_so():
    cells = {"cells": vessel.Population(vessel.LIF(), 1200)}
    loop = vessel.Synapses("cells", "cells", vessel.Indegree(3), weight=-0.5)
    ax = plot.weight_matrix(vessel.Network(cells, {"loop": loop}), ax=new_axes())
    assert 9 * ax.images[0].get_array().sum() == pytest.approx(-0.5 * 3600)
    assert ax.get_title("right") == "a pixel is the mean of up to 9 pairs"


def test_a_convolution_has_its_kernel_in_each_column():
    network = vessel.training.sequential((1, 4), [vessel.training.Conv(1, 2)])
    (name,) = network.synapses
    ax = plot.weight_matrix(network.with_weights({name: [1.0, -2.0]}), ax=new_axes())
    assert np.array_equal(ax.images[0].get_array().filled(0), np.eye(4, 3) - 2 * np.eye(4, 3, -1))


def test_a_connectome_is_ordered_by_an_attribute_and_signed():
    worm = from_edges(["a", "b"], ["c", "a"], [2, 5]).with_attributes(
        cell_class=["motor", "interneuron", "sensory"], transmitter=["ach", "GABA", "ach"]
    )
    ax = plot.weight_matrix(worm, by="cell_class", ax=new_axes())
    assert ax.images[0].get_array().tolist() == [[None] * 3, [None, None, -5], [2, None, None]]
    assert [x.get_text() for x in ax.get_yticklabels()] == ["sensory", "interneuron", "motor"]


def test_a_connectome_with_a_column_of_weights_is_drawn_with_them():
    columns = {"weight": [0.5, 0.25], "sign": [1, -1]}
    ax = plot.weight_matrix(from_edges([0, 1], [1, 0], synapse_columns=columns), ax=new_axes())
    assert ax.images[0].get_array().tolist() == [[None, 0.5], [-0.25, None]]


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="name a synapse group: "):
        plot.weight_histogram(learner())
    with pytest.raises(InputError, match="joins two"):
        plot.weight_matrix(learner(), "fixed", by=[1, 2])
    with pytest.raises(InputError, match="limit must be positive"):
        plot.weight_matrix(learner(), "fixed", limit=0)
