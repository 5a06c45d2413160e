"""What RPE would learn from each series, and whether there is anything to learn."""
