"""Markov chains: samplers, their proposals, and their diagnostics."""
