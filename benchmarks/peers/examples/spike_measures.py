"""The figures by which the examples' random networks are compared with Brian2's.

Each function takes the neuron and the time in ms of every spike, from either simulator.
"""

import numpy as np


def rates(neurons, times, groups, windows):
    """The rate in Hz of each group of neurons in each window, given the edges of both."""
    counts, *_ = np.histogram2d(neurons + 0.5, times - 1e-6, [groups, windows])
    return (1000 * counts / np.outer(np.diff(groups), np.diff(windows))).ravel()


def brette_2007(neurons, times):
    """The mean of the neurons' rates, and their standard deviation."""
    each = rates(neurons, times, range(4001), [100, 400])
    return [each.mean(), each.std()]


def wang_2002(neurons, times):
    """Each pool's rate before the stimulus, in its two halves, and after it."""
    return rates(neurons, times, [0, 240, 480, 1600, 2000], [0, 500, 1000, 1500, 2500])


def ostojic_2009(neurons, times):
    """The rate, and its autocorrelation at no lag, which is 1 without synchrony."""
    rate = rates(neurons, times, [0, 500], range(200, 601))
    return [rate.mean(), np.mean(rate**2) / rate.mean() ** 2]


def rosenbaum_2014(neurons, times):
    """The rate in each fifth of the ring, for both kinds of neuron."""
    return rates(neurons, times, range(0, 4001, 400), [100, 500])


def platkiewicz_2011(neurons, times):
    """The rate, and the coefficient of variation of the intervals."""
    intervals = np.concatenate([np.diff(times[neurons == k]) for k in range(200)])
    return [len(times) / 200, intervals.std() / intervals.mean()]


def brody_2003(neurons, times):
    """For each quarter of the neurons: the rate, and the mean of exp(i phase) over its spikes."""
    phases = np.exp(2j * np.pi * 0.035 * times)
    means = np.array([phases[neurons // 250 == k].mean() for k in range(4)])
    return [*rates(neurons, times, range(0, 1001, 250), [0, 600]), *means.real, *means.imag]


def diesmann_1999(neurons, times):
    """The rate before the volley, each group's rate after it, and the mean time of those spikes."""
    before = rates(neurons, times, [0, 1000], [0, 100])
    after = rates(neurons, times, range(0, 1001, 100), [100, 130])
    return [*before, *after, times[times > 100].mean()]


def maass_2002(neurons, times):
    """The rates of the excitatory and the inhibitory neurons, early and late."""
    return rates(neurons, times, [0, 108, 135], [0, 100, 500])
