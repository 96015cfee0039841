"""Files and foreign datasets in, the one atmosphere out."""
