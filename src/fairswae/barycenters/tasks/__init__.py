"""The paper's three barycenter tasks, as Lightning modules."""
