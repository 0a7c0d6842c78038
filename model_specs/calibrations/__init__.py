"""Many calibrations of one model: their values, and the model at each."""
