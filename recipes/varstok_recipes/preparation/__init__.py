"""What all stages compute from a corpus, and how it is cached."""
