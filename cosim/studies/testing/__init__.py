"""Scenarios as a test suite for CI: requirements, sweeps and baselines, reported as JUnit XML."""
