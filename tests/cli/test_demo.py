import re

NUMBER = r"(\d+\.\d+)"
INTERVAL = rf"\S+ \({NUMBER} to {NUMBER}\)"


def test_each_interval_stands_beside_the_quantity_that_it_covers(demo):
    row = rf"2013-\d\d +\d+ to \d+ +{NUMBER} +{INTERVAL} +{INTERVAL}"
    months = [list(map(float, found)) for found in re.findall(row, demo.stdout)]
    assert len(months) == 12
    # Intervals that cover 95% miss in 7 months of 12 less than once in 10⁶ runs.
    assert sum(low <= truth <= high for truth, low, high, _, _ in months) > 5
    # The default method's coverage is calibrated, not proved: this needs only 85%.
    assert sum(low <= truth <= high for truth, _, _, low, high in months) > 2
