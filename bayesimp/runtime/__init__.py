"""Running chains: batches, devices, Dask, checkpoints and the stopping rule."""
