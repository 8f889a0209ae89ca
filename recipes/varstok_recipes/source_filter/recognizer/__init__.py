"""The stage that trains the phone recognizer, which learns far faster alone than with the rest."""
