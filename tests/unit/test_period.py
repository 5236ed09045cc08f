import numpy as np
import pytest

from pydevprop.values.expression import Expression
from pydevprop.values.period import find_period


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("1 + sin(0.37*t)", 2 * np.pi / 0.37),
        ("sin(2*pi*t) + 0.05*sin(pi*t)", 2),
        ("sin(200*pi*t) + sin(2*pi*t/3)", 3),
        ("step(0.03 - t % 0.8)", 0.8),
        ("(1 - exp(-t/5))*cos(7*t)", 2 * np.pi / 7),
        ("sin(t) + 0.1*sin(sqrt(2)*t)", None),
        ("t*sin(t)", None),
        ("min(t, 1)", None),
    ],
)
def test_the_period_of_an_expression(text, period):
    expression = Expression(text)
    found = find_period(lambda t: expression(np.zeros((1, 3)), {"t": t[:, None]}), 1.0, 1e4)
    assert found == (period and pytest.approx(period, rel=1e-7))
