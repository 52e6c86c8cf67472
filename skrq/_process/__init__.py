"""The process between its knots: the grid, interpolation and rearrangement."""
