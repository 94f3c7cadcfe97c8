"""The edge of the program: command lines, workers, files, reports and studies. Nothing here is public."""
