"""Scoring one frame that fits in memory, and counting what happened."""
