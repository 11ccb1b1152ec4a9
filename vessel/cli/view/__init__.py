"""The live terminal view, and its panels. Each draws from a run's streams alone."""

from vessel.cli.view.app import WatchApp
from vessel.cli.view.panel import Line, Panel
from vessel.cli.view.raster import RasterPanel
from vessel.cli.view.rates import MetricsPanel, RatesPanel

__all__ = ["Line", "MetricsPanel", "Panel", "RasterPanel", "RatesPanel", "WatchApp"]
