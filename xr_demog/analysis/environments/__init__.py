"""Environments drawn at random, for the simulator and the stochastic analyses alike."""
