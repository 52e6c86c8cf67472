"""The fitted record: how it is made, stored, found inside wrappers and read."""
