"""The solver for designs that are mostly zeros, such as the dummies of fixed effects."""
