"""Pages for a browser: the report and the viewer."""
