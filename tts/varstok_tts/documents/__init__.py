"""Speaking whole files: texts, books and subtitles."""
