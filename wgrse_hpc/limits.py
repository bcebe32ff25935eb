"""Sizes past which a case is refused. docs/case-file.md lists them."""

FILE_BYTES = 16 * 2**20
NESTING = 16
POINTS = 2_000_000
LAYERS = 200_000  # written out: a plain repeat counts its layers once
REPEAT = 10**9
LENGTH_NM = 1e12
PERMITTIVITY = 1e8
ANALYTIC_SIZE = 46_340  # PETSc indexes a dense matrix with 32 bits
NUMERICAL_ORDER = 1500
FIELD_POINTS = 20_000_000
FAR_FIELD_WAVELENGTHS = 20_000  # of device length, in the denser cladding
TIGHTEST_TOLERANCE = 1e-16
REGIONS = 10_000  # in one section
GRADED_REGIONS = 2_000  # in each end of a graded layer, whose edges are compared in pairs
SECTIONS = 200_000
ALL_REGIONS = 2_000_000  # counting each period of a chirp and each piece of a profile
PROFILE_ROWS = 100_000
MATERIALS = 10_000  # names in [materials]
TABLE_ROWS = 1_000_000
TABLE_COLUMNS = 10_000
COEFFICIENTS = 100  # terms of one formula
STACK_LAYERS = 200  # in one cladding
BEAMS = 1000
CLADDING_CHANGES = 2000  # of the endless medium along z, for radiation
