"""Forecasts of counts and Rt: a model's own paths, blended with a regression that learns from the file."""

from rtss.prediction.forecasts.making import Request, check_horizon, make_forecast
from rtss.prediction.forecasts.result import Forecast
from rtss.prediction.forecasts.scenarios import PolicyEffects

__all__ = ["Forecast", "PolicyEffects", "Request", "check_horizon", "make_forecast"]
