"""Running a network chunk by chunk, on either engine."""
