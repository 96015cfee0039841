"""What a run will do: the planes to solve, the work on each, and the variables of the result."""
