"""What a line means in each list format."""
