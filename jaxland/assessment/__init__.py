"""Ratio statistics and revenue-neutral tax shifts over a parcel roll."""

from jaxland.assessment.draws import BillDraws, bill_draws
from jaxland.assessment.levy import Relief, bills, neutral_rate
from jaxland.assessment.ratios import (
    RatioBootstrap,
    RatioStatistics,
    bootstrap_ratios,
    ratio_statistics,
)
from jaxland.assessment.shares import land_given_totals

__all__ = [
    "BillDraws",
    "RatioBootstrap",
    "RatioStatistics",
    "Relief",
    "bill_draws",
    "bills",
    "bootstrap_ratios",
    "land_given_totals",
    "neutral_rate",
    "ratio_statistics",
]
