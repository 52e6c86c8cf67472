"""The exact solver for an L1 penalty: a simplex on the columns that are active."""
