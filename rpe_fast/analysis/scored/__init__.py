"""Scored data of any shape, read as series on one time axis in bounded memory."""
