"""The stage that trains the speech enhancer, on copies of the corpus with noise, rooms and telephones."""
