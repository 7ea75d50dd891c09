"""Many solves at once on Dask: on this machine, on a running scheduler, or on a batch system."""
