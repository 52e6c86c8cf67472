"""The exact solver on rows that are held in partitions, and read only in passes over those."""
