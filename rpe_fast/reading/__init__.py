"""Finding input files and reading them, in each format. `rpe_fast.sources` is the way in."""
