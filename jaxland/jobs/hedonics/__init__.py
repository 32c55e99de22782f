"""The `hedonic` job, and prediction from its runs."""
