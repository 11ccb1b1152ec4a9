"""Streams of what changes in a run, and the stock observers of them."""

from vessel.reactive.activity import Activity, Metrics, metrics
from vessel.reactive.alarm import Alarm, alarms, warn_of_alarms
from vessel.reactive.feedback import Feedback
from vessel.reactive.firing import FiringChange, Volley
from vessel.reactive.logger import log_json
from vessel.reactive.outside import Reward
from vessel.reactive.stopping import stop_when
from vessel.reactive.stream import Stream
from vessel.reactive.weights import WeightStatistics
from vessel.reactive.windows import Rate, Window

__all__ = [
    "Activity",
    "Alarm",
    "Feedback",
    "FiringChange",
    "Metrics",
    "Rate",
    "Reward",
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
