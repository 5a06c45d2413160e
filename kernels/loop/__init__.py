"""The loop over series and steps, which calls every other part."""
