"""A record as the user wrapped it, and the user's arguments read against it."""
