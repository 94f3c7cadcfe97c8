"""Users' data files: arrays, tables and meshes. docs/files.md says which forms are read."""
