"""The stages of a search, one method to a module. `search.stages` calls them."""
