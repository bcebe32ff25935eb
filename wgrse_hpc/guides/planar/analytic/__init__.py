"""The paper's basis: the resonant states of a symmetric slab, in closed form."""
