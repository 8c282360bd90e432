//! The shell of every HTML report.
