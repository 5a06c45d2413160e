"""The robust projection of a window, and its estimate of the newest point."""
