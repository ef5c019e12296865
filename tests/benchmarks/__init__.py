"""Benchmarks: `python -m tests.benchmarks [section ...]`. Each figure is a ratio to a baseline of the same run."""
