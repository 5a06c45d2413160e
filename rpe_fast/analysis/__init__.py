"""Looking at results and at series."""
