"""The best grading for a part and its loads: `[optimize]`."""
