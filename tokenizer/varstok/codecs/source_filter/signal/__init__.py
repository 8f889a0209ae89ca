"""The parts that are not trained: sound to features, and back."""
