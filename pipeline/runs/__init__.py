"""A run from its store to its verdict, on this machine or as a SLURM job."""
