"""Products are found among others, whichever of their bytes differ."""

import numpy as np
import pytest

from efce_spiel.sequence_form.plan_graph.products import distinct_products, find_products


def test_products_are_found_and_a_missing_one_is_an_error():
    sequences = [0, 1, 127, 128, 255, 256, 2**16, 2**31, 2**32 - 2]
    products = np.random.default_rng(0).choice(sequences, (500, 3))
    among, positions = distinct_products(products)
    np.testing.assert_array_equal(find_products(products, among), positions)
    assert len(find_products(products[:0], among)) == 0
    for missing in (2, 2**32 - 1):
        with pytest.raises(KeyError):
            find_products(np.full((1, 3), missing), among)
