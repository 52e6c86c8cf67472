"""The base of the regressors, and their methods of prediction and inference."""
