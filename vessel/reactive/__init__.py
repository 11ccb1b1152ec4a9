"""Streams of what changes in a run, and the stock observers of them."""

from vessel.reactive.feedback import Feedback
from vessel.reactive.observers import (
    Activity,
    Alarm,
    Metrics,
    alarms,
    log_json,
    metrics,
    stop_when,
    warn_of_alarms,
)
from vessel.reactive.recordings import Sample
from vessel.reactive.spikes import FiringChange, Rate, Volley, Window
from vessel.reactive.stream import Stream
from vessel.reactive.synapses import Reward, WeightStatistics

__all__ = [
    "Activity",
    "Alarm",
    "Feedback",
    "FiringChange",
    "Metrics",
    "Rate",
    "Reward",
    "Sample",
    "Stream",
    "Volley",
    "WeightStatistics",
    "Window",
    "alarms",
    "log_json",
    "metrics",
    "stop_when",
    "warn_of_alarms",
]
