"""A medium, checked and ready to solve: its sampling mesh, and a zone for each microstructure."""
