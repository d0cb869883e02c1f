"""An engine for programs on a graph, for many groups at once. It knows nothing of traffic.

It shares the mesh engine's front end, adjoint and tape. Only the layout differs: groups are
the fastest axis of an array, and MPI ranks share out the groups, not the graph.
"""
