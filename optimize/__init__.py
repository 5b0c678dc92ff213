"""Loops that pick their next runs from results."""

from optimize._calibration import *  # noqa: F403
from optimize._optimum import *  # noqa: F403
from optimize._refinement import *  # noqa: F403
from optimize._screening import *  # noqa: F403
