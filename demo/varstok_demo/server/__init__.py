"""OpenAI's speech API, and Home Assistant's Wyoming protocol."""
