"""Problems with differential equations: simulated, collocated, and solved on ever finer meshes."""
