"""What tests share."""

import pytest

pytest.register_assert_rewrite("support.rig", "support.scenarios")
