"""The planner's options, apart from the planner so that naming them does not load it."""

from typing import Literal

Solver = Literal["auto", "search", "exact", "paper"]
DEFAULT_TIME_LIMIT_S = 30.0
