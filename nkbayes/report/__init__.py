"""What is written out about a run: the HTML page, and the summary and plots beside a fit."""
