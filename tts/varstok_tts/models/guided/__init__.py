"""The paper's model with aids that let it learn from a small corpus, chiefly guided attention."""
