"""A sweep: many calibrations of one model, which take turns on one cluster."""
