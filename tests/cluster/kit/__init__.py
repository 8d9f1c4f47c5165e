"""What the cluster tests and the benchmarks share."""
