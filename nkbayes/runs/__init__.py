"""What is saved, how it is resumed, and where tasks run."""
