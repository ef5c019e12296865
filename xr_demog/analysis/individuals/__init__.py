"""An individual's life, and growth from a life table."""
