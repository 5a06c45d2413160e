"""What series remember between runs, as a table and as a file."""
