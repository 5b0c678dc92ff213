"""Effects, regression, flexible metamodels and their validation."""

from metamodel._core import *  # noqa: F403
from metamodel._effects import *  # noqa: F403
from metamodel._flexible import *  # noqa: F403
from metamodel._regression import *  # noqa: F403
from metamodel._validation import *  # noqa: F403
