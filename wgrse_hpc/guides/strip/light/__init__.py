"""Light that enters or leaves a strip other than by its ports: beams, dipoles and the far field."""
