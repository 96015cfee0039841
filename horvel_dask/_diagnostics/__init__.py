"""What follows from a flow: derivatives, scores, reductions, corks and summaries."""
