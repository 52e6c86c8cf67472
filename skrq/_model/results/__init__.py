"""What is read off a fitted model: predictions, scores and tables."""
