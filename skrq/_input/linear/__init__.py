"""Weighted sums of the coefficients: contrasts, restrictions and constraints."""
