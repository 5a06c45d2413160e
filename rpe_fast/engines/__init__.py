"""Where a job runs: on this machine's threads, or on a cluster."""
