"""The formats of monitoring systems, in which labels name the series."""
