"""Threads, memory limits, progress and safe text for a terminal."""
