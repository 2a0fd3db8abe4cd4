"""Slow, plain twins of the fast code, for the tests to compare it with."""
