"""What happened in each series: runs of flagged rows, and silences."""
