"""Regressions of the growth of counts on policies, event studies, and tables of both."""

from rtss.policy.comparison import regression_table
from rtss.policy.regression import PolicyRegression

__all__ = ["PolicyRegression", "regression_table"]
