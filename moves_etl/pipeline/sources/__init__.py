"""Finding and reading sources: retries, worker processes and Dask."""
