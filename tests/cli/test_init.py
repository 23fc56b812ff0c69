import json
import re

import pytest

from streamldp import StreamLDPError
from streamldp._server.config import configure
from tests.client import node
from tests.command import invoke


def test_it_writes_a_set_up_with_the_librarys_own_thresholds(tmp_path):
    said = invoke("init", "web-vitals", tmp_path / "new" / "site", "--alpha", 1.5).stdout
    assert "alpha = 7.5 in total per device and day" in said
    needed = re.findall(r"([\d,]+) page views \(([\d,]+) reports", said)
    views, reports = ([int(n.replace(",", "")) for n in each] for each in zip(*needed, strict=True))
    assert views == [20 * n for n in reports] and reports[0] < reports[1] < reports[2]
    _, measurements = configure(tmp_path / "new" / "site" / "streamldp.toml", {})
    node.need_tools()
    library = 'import * as all from "web-vitals"; console.log(JSON.stringify(all))'
    thresholds = json.loads(node.script(library, None))
    assert [each.name for each in measurements] == ["lcp", "inp", "cls", "fcp", "ttfb"]
    for each in measurements:
        protocol, (objective,) = each.job.protocol, each.job.query.objectives
        assert list(protocol.thresholds) == thresholds[f"{each.name.upper()}Thresholds"]
        assert (objective.q, objective.limit) == (0.75, protocol.thresholds[0])
        assert (protocol.alpha, protocol.per, protocol.one_in) == (1.5, "1d", 20)


def test_it_writes_all_or_nothing(tmp_path):
    (tmp_path / "snippet.html").write_text("mine")
    with pytest.raises(StreamLDPError, match=r"already has snippet\.html"):
        invoke("init", "web-vitals", tmp_path)
    with pytest.raises(StreamLDPError, match="alpha must be above 0"):
        invoke("init", "web-vitals", tmp_path / "new", "--alpha", 0)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("snippet.html", "mine")
    ]
