"""What every layer may use: errors, progress, and reading and writing small files."""
