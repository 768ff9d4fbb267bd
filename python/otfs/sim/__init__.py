"""Monte Carlo runs, figures and benchmarks."""
