"""From a boundary or a Gmsh file to a tagged triangulation."""
