"""Whole processes: file to file, bounded memory, an increment from state, and random kills."""
