"""dtvct against its peers. Run `python -m benchmarks` in the root of the repository."""
