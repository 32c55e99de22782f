"""Ratio statistics and revenue-neutral tax shifts over a parcel roll."""

from jaxland.assessment.levy import Relief, bills, neutral_rate
from jaxland.assessment.ratios import (
    RatioBootstrap,
    RatioStatistics,
    bootstrap_ratios,
    ratio_statistics,
)

__all__ = [
    "RatioBootstrap",
    "RatioStatistics",
    "Relief",
    "bills",
    "bootstrap_ratios",
    "neutral_rate",
    "ratio_statistics",
]
