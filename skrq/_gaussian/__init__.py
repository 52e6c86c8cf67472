"""The Gaussian process: the Brownian bridge, and the transform that couples it to a sample."""
