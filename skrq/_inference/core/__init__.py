"""The sample, its sparsity, what is estimated from it, and the normal law of the estimates."""
