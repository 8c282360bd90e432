//! Builds and runs the C suites.
