"""Long-run growth in random environments, and its derivatives."""
