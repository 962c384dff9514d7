"""What the linear Gaussian models share: statsmodels' behaviour, covariates, pooling and the posterior.

A model subclasses ``LinearModel`` and writes only a constructor, as ``rtss.models.growth`` does. It makes a ``System``
on ``sample_dates(panel)``, whose path is Rt; adds its series, most simply with ``add_count_growth``; and hands a
``Specification`` to ``LinearModel``. The options, not the data, must decide its parameters, which regions share.
"""

from rtss.models.linear.count_growth import add_count_growth, add_weekday_pattern, count_noise
from rtss.models.linear.inputs import GrowthOptions, LinearTerms, one_region, sample_dates
from rtss.models.linear.model import LinearModel
from rtss.models.linear.specification import Specification

__all__ = [
    "GrowthOptions",
    "LinearModel",
    "LinearTerms",
    "Specification",
    "add_count_growth",
    "add_weekday_pattern",
    "count_noise",
    "one_region",
    "sample_dates",
]
