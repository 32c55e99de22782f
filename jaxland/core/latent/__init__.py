"""A latent Gaussian model that is a sum of terms, with heavy-tailed noise.

Rows come in tiles of near neighbours. A wide term is a sparse design times coefficients that all
tiles share; a local term is a Gaussian process, exact within a tile and independent between tiles.
Cost is linear in the rows and cubic in the coefficients. docs/parcels.md has the equations.
"""
