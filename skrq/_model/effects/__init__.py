"""Effects that are no single coefficient of the model, one kind to a file."""
