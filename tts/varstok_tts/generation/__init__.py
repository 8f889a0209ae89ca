"""From a request to tokens, and on to a stream of sound."""
