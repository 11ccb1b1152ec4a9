import json

import pytest
import reactivex
from observing import scripted

import vessel
from vessel.reactive import log_json, metrics

ID = 720575940621039145


def lines(path):
    header, *events = map(json.loads, path.read_text().splitlines())
    assert (header["format"], header["version"]) == ("vessel-events", 1)
    return events


def test_events_are_lines_of_json_with_exact_ids(tmp_path):
    with scripted([ID, 3], cells=[(ID, 4), (3, 4)]) as simulation:
        streams = vessel.Streams(simulation)
        events = reactivex.merge(streams.firing, streams.windows(4), metrics(streams, 4))
        log_json(events, tmp_path / "log.jsonl")
        simulation.run(4)
        change, window, figures = lines(tmp_path / "log.jsonl")
    assert change == {
        "event": "FiringChange",
        "t_ms": 4,
        "population": "cells",
        "started": [str(ID), "3"],
        "stopped": [],
    }
    assert window["spikes"] == {"cells": {"neuron_ids": [str(ID), "3"], "t_ms": [4, 4]}}
    assert figures["populations"] == {"cells": {"rate": 250, "cv": None, "synchrony": None}}


def test_other_values_stay_valid_and_exact(tmp_path):
    log_json(reactivex.of(float("nan"), [ID, 7], {"a": True}), tmp_path / "log")
    assert lines(tmp_path / "log") == [{"value": None}, {"value": [str(ID), 7]}, {"a": True}]


def test_a_file_is_replaced_only_if_asked(tmp_path):
    (path := tmp_path / "log").write_text("precious")
    with pytest.raises(vessel.InputError, match="overwrite=True"):
        log_json(reactivex.of(1), path)
    assert path.read_text() == "precious"
    log_json(reactivex.of(1), path, overwrite=True)
    assert lines(path) == [{"value": 1}]
