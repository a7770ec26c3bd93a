"""What gives a noisy observation of a design."""
