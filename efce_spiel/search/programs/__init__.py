"""What the linear programs share: their constraints, the plan graph, and solving them."""
