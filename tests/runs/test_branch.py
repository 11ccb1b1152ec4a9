import numpy as np
import pytest
from driving import events, start
from witness_rig import NAMES, arrange, busy_network, unbroken, witnessed

import vessel
from vessel import InputError, branch, open_run, replay
from vessel.runs import branch as branching


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return witnessed(tmp_path_factory.mktemp("branch"), checkpoint_every=40).directory


def test_a_branch_with_no_lesion_never_parts(directory):
    found = branch(directory, 25, threads=1)
    assert (found.step, found.distance) == (None, 0)
    assert "same spikes" in repr(found)


@pytest.mark.parametrize("batch", [1, 10**6])
def test_a_branch_differs_as_a_fresh_run_with_the_lesion_does(directory, batch, monkeypatch):
    monkeypatch.setattr(branching, "SPIKES_PER_FILE", batch)
    fresh = arrange(start(busy_network(), "host"))
    fresh.silence("cells", NAMES[20:25], at=52)
    fresh.ablate("brake", post=NAMES[:3], at=52)
    before, after = (set(events(r.spikes["cells"])) for r in (unbroken()[0], fresh.run(100)))
    lesion = {"silence": {"cells": NAMES[20:25]}, "ablate": {"brake": {"post": NAMES[:3]}}}
    found = branch(directory, 52, threads=1, **lesion)

    step, neuron = min(before ^ after)
    assert (found.step, found.t_ms, found.neuron_id) == (step, step / 2, NAMES[neuron])
    for counts, only in ((found.lost, before - after), (found.gained, after - before)):
        assert counts["cells"].tolist() == [sum(n == at for _, n in only) for at in range(37)]
        assert only and not counts["beat"].any()
    onsets = [
        min((s / 2 for s, n in before ^ after if n == at), default=np.nan) for at in range(37)
    ]
    np.testing.assert_array_equal(found.onsets["cells"], onsets)
    later = [s for s, _ in (*before, *after, *events(unbroken()[0].spikes["beat"]) * 2) if s > 104]
    assert found.distance == len(before ^ after) / len(later)
    unshared = [s for s, _ in before ^ after]
    ratios = [unshared.count(2 * t) / max(later.count(2 * t), 1) for t in found.times]
    assert found.distances.tolist() == ratios


def test_a_lesion_outlasts_what_the_run_did_later_and_is_a_run_of_its_own(directory, tmp_path):
    assert len(open_run(directory).spikes("cells", start=65, neurons=NAMES[4]))
    branch(directory, 50, silence={"cells": NAMES[4]}, out=tmp_path, threads=1)
    stored = open_run(tmp_path)
    assert (stored.start_step, stored.stop_step) == (100, 200)
    assert not len(stored.spikes("cells", neurons=NAMES[4]))
    assert replay(tmp_path, threads=1).match


@pytest.mark.parametrize(
    ("at", "options", "message"),
    [
        (100, {}, "from 0 to before 100 ms"),
        (5, {"silence": {"cell": None}}, "did you mean 'cells'"),
        (5, {"silence": ["cells"]}, "must be a dictionary"),
        (5, {"ablate": {"loop": {"posts": 1}}}, "did you mean 'post'"),
    ],
)
def test_a_branch_that_makes_no_sense_is_refused(directory, at, options, message):
    with pytest.raises(InputError, match=message):
        branch(directory, at, **options)


def test_a_branch_cannot_replace_its_own_run(directory):
    with pytest.raises(vessel.InputError, match="cannot replace the run"):
        branch(directory, 5, out=directory, overwrite=True)
