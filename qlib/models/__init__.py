"""What a user describes: laws, arrival processes and traces."""
