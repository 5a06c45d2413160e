"""What makes `score_file` a step of a pipeline: bounded memory, saved state and a cluster."""
