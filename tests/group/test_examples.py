import doctest

import pytest

from hugedcm.group import peb, selection


@pytest.mark.parametrize("module", [peb, selection])
def test_the_public_functions_give_what_their_examples_show(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
