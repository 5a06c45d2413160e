"""Reading scored data back: its events, and charts of its series. Nothing here scores."""
