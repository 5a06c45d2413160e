"""What each threshold would have flagged, and how that fits known incidents."""
