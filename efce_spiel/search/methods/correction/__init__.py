"""Finishes the last digits, which learning reaches only slowly.

`finishing` takes the judge's near misses. It moves each by steps of `newton`'s kind, which
rest on the `cuts` that still gain something and on their `tangent`.
"""
