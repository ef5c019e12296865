"""How results respond to entries and parameters, and what accounts for a difference."""
