"""Pictures. Each is drawn inside `figure.drawing`, which sets the style and saves the file."""
