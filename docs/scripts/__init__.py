"""Writes the parts of the manual that come from the code. Run `python -m docs.scripts`."""
