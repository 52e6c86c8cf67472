"""The layout of the table of rows that the solver reads.

A table has shape ``(k + 3, m)``, one observation a column so that loops over
observations vectorise. The first k fields are the whitened regressors z, scaled to unit
length. A residual is therefore also the distance from the coefficients to the
hyperplane on which that observation changes side.

The *score* of some rows is minus the gradient of their loss, the sum of w (τ - 1{r < 0}) z.
It has one more entry, the *mass*, which sums the sizes of those terms and so bounds
their rounding error.
"""

# The fields after z, counted from the end.
RESPONSE, JITTER, WEIGHT = -3, -2, -1
EXTRA_FIELDS = 3

# The jitter is positive and below this share of 1 + |y|. It spreads tied rows out, which
# steers the search only: the answer is certified without it.
JITTER_SIZE = 1e-9
