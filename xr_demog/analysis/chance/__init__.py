"""Growth and risk in random environments."""
