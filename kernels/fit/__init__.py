"""From a series' history to a basis."""
