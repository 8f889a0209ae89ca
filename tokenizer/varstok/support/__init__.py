"""What every package leans on, and none of it about speech."""
