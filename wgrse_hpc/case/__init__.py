"""What the user describes: geometry, materials and sweep; reading and checking it."""
