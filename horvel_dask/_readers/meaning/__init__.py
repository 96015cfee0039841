"""What the numbers mean: names, axes, missing values, units, signs, coordinates and times."""
