"""Model formulas, and the expressions of --filter and --derive."""
