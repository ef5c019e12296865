"""An individual's life: sums over it, its traits and vital rates, and the growth that a life table implies."""
