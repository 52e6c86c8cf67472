"""The solver for fixed effects, which works on the slopes alone."""
