"""What an export says of itself: the funnel, error rates, warnings and the summary."""
