"""A problem under constraints, which fits and inference both solve."""
