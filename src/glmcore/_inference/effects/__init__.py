"""What follows a fit with absorbed effects."""
