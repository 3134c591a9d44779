"""The step after a search: it states the result in fractions, and asks the checker.

    search -> `attempt` -> `solutions` -> `exact_program` -> `verifier` -> checker

Nothing here has to be right for a theorem to be true, since the checker trusts none of it.
"""
