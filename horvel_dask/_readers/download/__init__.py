"""Parts of a Hinode SDC series, by HTTP byte range."""
