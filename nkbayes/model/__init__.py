"""What a model is: its equations as plain data, and the formulas and derivatives generated from them."""
