import numpy as np
import pytest

import mfzoo


@pytest.mark.parametrize(("factor", "said"), [(0, "all zeros"), (-1, "wrong sign")])
def test_a_warning_about_gradients_points_at_the_users_call(factor, said):
    X = np.linspace(0, 1, 14)[:, None]
    with pytest.warns(mfzoo.MfzooWarning, match=said) as caught:
        mfzoo.fit([(X, np.sin(4 * X[:, 0]))], "kriging", gradients=[factor * 4 * np.cos(4 * X)])
    assert [each.filename for each in caught if said in str(each.message)] == [__file__]
