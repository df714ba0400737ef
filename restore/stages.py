"""Every stage, in the order in which they run. A new step is one more import here."""

# ruff: noqa: I001, F401
from restore.stage import Stage

from restore.flow import FLOW
from restore.detect import DETECT
from restore.remove import REMOVE
from restore.steps.deflicker import DEFLICKER
from restore.steps.steady import STEADY
from restore.steps.rebuild import REBUILD
from restore.steps.filter import FILTER

STAGES = tuple(each for each in list(globals().values()) if isinstance(each, Stage))
PROGRAMS = tuple(stage for stage in STAGES if not stage.is_step)
STEPS = tuple(stage for stage in STAGES if stage.is_step)
