"""From files as people save them to a header and rows of cells."""
