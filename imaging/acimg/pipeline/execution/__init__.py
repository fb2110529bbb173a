"""Where the work runs: on threads, on a Dask cluster, or in SLURM jobs."""
