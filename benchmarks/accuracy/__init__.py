"""The accuracy of the default preset: `python -m benchmarks.accuracy`."""
