"""Helpers that know nothing of quantile regression: threads, blocks, memory and messages."""
