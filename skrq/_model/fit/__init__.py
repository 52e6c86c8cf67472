"""From checked input to a record: the process, its penalty, and its calibration."""
