"""The `value` job, and prediction from its runs."""
