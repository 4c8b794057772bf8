"""Files as a whole: staged writes, working folders, and signs of change."""
