"""How the work is run: vector lanes, compiled kernels and parallel tasks."""
