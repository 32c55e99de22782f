"""Roots, fixed points and minima, with their derivatives by the implicit function theorem."""
