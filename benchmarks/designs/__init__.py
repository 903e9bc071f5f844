"""The data: simulated designs with a known effect, and the public benchmarks."""
