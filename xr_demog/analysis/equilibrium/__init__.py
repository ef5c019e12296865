"""The equilibrium of a density-dependent model. It takes its model of one step from the simulator."""
