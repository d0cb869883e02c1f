"""Programs on sets of items, such as streets and turns. It knows nothing of traffic.

It shares the mesh engine's lowering, differentiation, runner and tape. Only the loops differ.
"""
