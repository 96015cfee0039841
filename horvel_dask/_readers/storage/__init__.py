"""Where bytes come from: paths, and arrays that are read only when, and as far as, they are needed."""
