"""What can be evaluated. Each task gives a report."""
