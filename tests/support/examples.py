"""How many examples a property is tried on."""

from hypothesis import settings

USUAL = 25


def examples(count):
    """Settings for `count` examples, or for fewer in proportion under the profile `quick`."""
    return settings(max_examples=-(-count * settings.default.max_examples // USUAL))
