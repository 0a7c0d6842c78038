"""Where the workers come from: this machine, SLURM, or a cluster that already runs."""
