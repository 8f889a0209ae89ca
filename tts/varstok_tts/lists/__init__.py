"""Lists of zero-shot cases."""
