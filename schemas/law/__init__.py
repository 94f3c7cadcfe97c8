"""The tensors of a physics as a function of named parameters, interpolated from a few cells."""
