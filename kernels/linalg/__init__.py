"""Linear algebra and order statistics, in each lane at once."""
