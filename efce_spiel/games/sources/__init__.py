"""Where games come from: strings, arrays, and tables of nodes. Files are read in `gambit`."""
