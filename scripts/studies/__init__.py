"""The simulations and benchmarks behind the scripts beside this folder."""
