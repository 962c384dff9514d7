"""The parts from which the renewal model's log Rt, and each signal's share of the infections, are made."""

from rtss.components.base import Block, Component, Days, estimated
from rtss.components.library import Autoregression, Cycle, Depletion, RandomWalk, Regressor, Season, Steps, Trend

__all__ = [
    "Autoregression",
    "Block",
    "Component",
    "Cycle",
    "Days",
    "Depletion",
    "RandomWalk",
    "Regressor",
    "Season",
    "Steps",
    "Trend",
    "estimated",
]
