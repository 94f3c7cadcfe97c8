"""The homogenized solution against a full solve of the microstructure, as the period ε shrinks."""
