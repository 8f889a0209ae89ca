"""The parts that are trained or measured on a corpus."""
