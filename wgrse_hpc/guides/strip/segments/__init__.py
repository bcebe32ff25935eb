"""From a device's outline to meshes that move with its walls, so that no wall is a staircase.

outline      ______/‾‾‾‾‾‾‾‾‾‾‾‾|___________
intervals   |      |            |           |    every wall is one smooth curve
segments    |            |            |     |    one mesh, and one reduced space
spans       |      |     |      |     |     |    solved, and tested, as one
panels      |  | | | |  |  |  |||||  |  |  |     polynomials along z
"""
