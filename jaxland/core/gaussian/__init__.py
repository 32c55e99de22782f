"""Gaussian algebra: conditioning, the Kalman filter, covariances and quadrature."""
