"""From fitted regressions to vital rates."""
