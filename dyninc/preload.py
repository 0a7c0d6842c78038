"""What a SLURM worker imports first."""

from dyninc.packages import claim

claim()

from pipeline.cluster.preload import dask_setup  # noqa: E402 (only now is it surely ours)

__all__ = ["dask_setup"]
