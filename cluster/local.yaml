# `--cluster local`: one single-threaded worker process for each core of this machine.
# The keys are those of distributed.LocalCluster. Everything listens on loopback only.
local:
  threads_per_worker: 1
  host: 127.0.0.1
  dashboard_address: 127.0.0.1:0
  worker_dashboard_address: null
