"""Long studies. Run each as ``python -m benchmarks.<name>`` from the root of a clone."""
