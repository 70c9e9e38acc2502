"""Tests of a package that was built and installed. `.ci/built` runs them, away from the sources."""
