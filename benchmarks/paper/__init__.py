"""The paper's experiments, on our own synthetic channels."""
