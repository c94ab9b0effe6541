"""Files of other formats to `.vqi` and back, with an account of what is lost."""
