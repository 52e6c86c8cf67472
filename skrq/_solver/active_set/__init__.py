"""A simplex on the columns that are active: for an L1 penalty, and for one-hot designs."""
