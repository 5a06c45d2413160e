"""What later windows and fits see in place of an outlying value."""
