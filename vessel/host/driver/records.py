"""Compiled: the record of each kind at an index of an array, given by its address."""

from vessel.host import plan
from vessel.host.driver.intrinsics import records_of

run_at = records_of(plan.RUN)
wheel_at = records_of(plan.WHEEL)
tile_at = records_of(plan.TILE)
variable_at = records_of(plan.VARIABLE)
bundle_at = records_of(plan.BUNDLE)
plastic_at = records_of(plan.PLASTIC)
probe_at = records_of(plan.PROBE)
cut_at = records_of(plan.CUT)
