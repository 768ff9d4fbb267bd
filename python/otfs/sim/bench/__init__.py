"""Benchmarks. Speeds are ratios to GNU Radio's own blocks, measured in the same run."""
