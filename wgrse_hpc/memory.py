"""How much a rank keeps for later use, in bytes. Past a cap it works things out again.

None of these changes a result. Together they mostly stay near 1 GiB, the share of one core on a
usual cluster node; `plan` counts those that a case can fill.
"""

SOLVED_PARTS = 2**28  # modes and blocks that a cascade, or a scan's devices, will need again
FEWEST_SOLVED_PARTS = 8  # are kept whatever their size, or a grating would solve each period anew
FIELD_PARTS = 2**27  # for a field: once for the layers' modes, and once for their joined blocks
FITTING_PARTS = 2**30  # the same while a basis is fitted, which only many distinct layers fill
CELL_ELEMENTS = 2**28  # the elements' matrices, which serve all energies
FOLLOWED_EIGENVECTORS = 2**25  # from which the next energy's are extrapolated
SEGMENT_SAMPLES = 2**28  # a long device's segments, at the nodes of their interpolation
STRETCH_PANELS = 2**27  # interpolants of rows of segments
REPEAT_PANELS = 2**26  # interpolants of some periods of a repeat
