"""The simulator behind `project`, `simulate` and `quasi_extinction`. Start reading at ``simulator.py``."""
