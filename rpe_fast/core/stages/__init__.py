"""The stages of scoring. Each declares its own state and result columns."""
