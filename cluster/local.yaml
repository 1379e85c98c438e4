# `--cluster local`: one single-threaded worker process for each core of this machine.
# The keys are those of distributed.LocalCluster. Everything listens on loopback only.
local:
  threads_per_worker: 1
  host: 127.0.0.1
  dashboard_address: 127.0.0.1:0
  worker_dashboard_address: null

config:
  # Dask's default has the C library return freed memory at once, and fetching it back for every
  # array nearly doubles the time of a run.
  distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_: 268435456
  distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_: 33554432
  distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS: 1
