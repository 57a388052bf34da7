"""A separate least-squares curve for each date."""

from tsdsl_std.estimators.each_date.estimator import EachDate

__all__ = ["EachDate"]
