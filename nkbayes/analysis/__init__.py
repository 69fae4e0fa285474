"""What a solved model or a posterior implies: histories, responses and tables, each with a plot."""
