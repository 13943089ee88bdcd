"""What a fit observes."""
