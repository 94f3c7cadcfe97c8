"""The store: its contents in memory, and its file. docs/store-format.md is the normative description."""
