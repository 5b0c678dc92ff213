"""Simulate queueing networks, replicate any model over a design, and analyse its output."""

from sim import intervals as intervals
from sim import models as models
from sim import warmup as warmup
from sim._input import *  # noqa: F403
from sim._monitors import *  # noqa: F403
from sim._network import *  # noqa: F403
from sim._output import *  # noqa: F403
from sim._running import *  # noqa: F403
