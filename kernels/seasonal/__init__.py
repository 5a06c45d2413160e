"""What is usual for the time of day and of the week."""
