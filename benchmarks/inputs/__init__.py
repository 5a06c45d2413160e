"""What reading, checking and grouping an input cost."""
