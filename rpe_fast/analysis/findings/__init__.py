"""Reading scored data back: its events, and charts of its series."""
