"""From runs to verdicts on them: predictive scores, evidence, and sensitivity."""
