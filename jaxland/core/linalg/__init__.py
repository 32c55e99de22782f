"""Factorisations and solves: dense, small, sparse and block tridiagonal."""
