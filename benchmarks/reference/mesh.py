"""Mesh the reference city, which has the size of the paper's and, like it, five obstacles.

Usage: python benchmarks/reference/mesh.py FILE.msh [CELL_SIZE]. Lengths are in km.
"""

import sys

import gmsh

#: Each polygon is its corners' x and then their y.
LIMIT = (
    (-9.5, -8.8, -6, -1.5, 3.5, 7.5, 9.8, 9.4, 6.5, 1.5, -3.5, -7.6),
    (-1, 3.5, 6.8, 8.4, 7.8, 5.5, 1.5, -3, -6.8, -8.5, -8, -5.2),
)
OBSTACLES = (
    ((-5.6, -4.2, -3.6, -4.9), (3, 3.6, 2.6, 1.8)),
    ((-2.4, -1.4, -1.1, -2.1), (4.6, 4.9, 3.9, 3.6)),
    ((-5.2, -4, -3.6, -4.8), (-3, -2.6, -3.7, -4.1)),
    ((3.2, 5.4, 6, 5, 3.4), (0.9, 1.4, -0.9, -1.9, -1.2)),
    ((-0.9, 0.9, 1.2, -0.6), (-3.6, -3.4, -5.4, -5.7)),
)


def write_mesh(path: str, cell_size: float = 0.21) -> None:
    """Cells are a little smaller at the obstacles than at the city limit."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.set_number("General.Terminal", 0)
    geometry, loops, sides = gmsh.model.geo, [], {"limit": [], "wall": []}
    for name, scale, polygon in [("limit", 1.15, LIMIT), *(("wall", 0.85, p) for p in OBSTACLES)]:
        corners = [
            geometry.add_point(x, y, 0, scale * cell_size) for x, y in zip(*polygon, strict=True)
        ]
        lines = list(map(geometry.add_line, corners, [*corners[1:], corners[0]]))
        loops.append(geometry.add_curve_loop(lines))
        sides[name] += lines
    for tag, (name, lines) in enumerate(sides.items(), start=1):
        geometry.add_physical_group(1, lines, tag, name)
    geometry.add_physical_group(2, [geometry.add_plane_surface(loops)], 3, "city")
    geometry.synchronize()
    gmsh.model.mesh.generate()
    gmsh.write(path)
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(sys.argv[1], *map(float, sys.argv[2:]))
