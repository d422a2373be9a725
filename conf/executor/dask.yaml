# Dask distributed, from the "dask" extra.
name: dask
address: null  # a scheduler; by default a local cluster is started
