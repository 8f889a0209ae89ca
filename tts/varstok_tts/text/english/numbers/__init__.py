"""Everything that is written with digits or signs."""
