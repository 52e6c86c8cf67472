"""Inference on a fitted process. It takes arrays, and knows nothing of estimators."""
