"""Learning and measuring the model that tells apart words spelled alike."""
