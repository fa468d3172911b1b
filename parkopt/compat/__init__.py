"""What only programs and model files written for an earlier release use. The rest of the package does not."""
