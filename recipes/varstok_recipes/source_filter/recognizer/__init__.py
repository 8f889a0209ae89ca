"""The stage that teaches the small tokenizer to hear phones, which it learns far faster alone than with the rest."""
