"""Speed in memory, on pytest-benchmark."""
