import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._cli.serve import serve
from streamldp._core.times import DAY, HOUR, MINUTE
from streamldp._server.config import configure
from streamldp._server.config_file import ConfigFile
from tests.command import invoke

TOP = 'state = "state"\nwindow = "1h"\nunit = "ms"\nkeep = "90d"\n'
INP = '[measurements.inp]\nprotocol = "inp.json"\n'
LCP = '[measurements.lcp]\nprotocol = "lcp.json"\nwindow = "1d"\nborrow = false\nkeep = "all"\n'


@pytest.fixture
def written(tmp_path):
    for name in ("inp", "lcp"):
        Protocol.cells(alpha=1, range=(0, 1000), name=name).save(tmp_path / f"{name}.json")

    def write(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(text, encoding=encoding)
        return tmp_path / "c.toml"

    return write


def test_a_table_overrides_the_top_and_a_flag_both(written, tmp_path):
    path = written((TOP + INP + LCP).replace("\n", "\r\n"), "utf-8-sig")
    settings, (inp, lcp) = configure(path, {})
    assert (settings.state, settings.out) == (tmp_path / "state", None)
    assert [each.rules.windowing.size for each in (inp, lcp)] == [HOUR, DAY]
    assert [each.job.query.borrow for each in (inp, lcp)] == [True, False]
    assert [each.retention.sums for each in (inp, lcp)] == [90 * DAY, None]
    flags = {"window": "1m", "unit": ("lcp=s",), "state": "here", "listen": "[::1]:1"}
    settings, both = configure(path, flags)
    assert (str(settings.state), settings.devices.url) == ("here", "http://[::1]:1")
    assert [(m.rules.windowing.size, m.job.unit) for m in both] == [(MINUTE, "ms"), (MINUTE, "s")]


def test_a_protocol_flag_adds_a_measurement(written, tmp_path):
    _, both = configure(written(TOP + INP), {"protocol": (tmp_path / "lcp.json",)})
    assert [(each.name, each.job.unit) for each in both] == [("inp", "ms"), ("lcp", "ms")]


def test_every_option_is_a_key(written):
    for option in serve.params:
        if option.name not in ("config", "protocol"):
            with pytest.raises(StreamLDPError, match=f"{option.name} must be "):
                ConfigFile.read(written(f"{option.name} = 2026-01-01"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP + INP + "quantile = [0.5]", r"measurements.inp.quantile is not .* mean quantiles\?"),
        ("max-keys = 5\n" + INP, r"c.toml: max-keys is not .* mean max_keys\?"),
        (TOP + "[measurement.inp]", r"mean measurements\?"),
        (TOP + INP + "zzz = 1", "can stand here are align, at, borrow"),
        (TOP + INP + 'out = "out"', "measurements.inp.out is a setting of the whole collector"),
        (TOP + 'protocol = "inp.json"', "protocol belongs to one measurement"),
        (TOP + "[[measurements]]", "needs a table for each"),
        (TOP + INP + "quantiles = 0.5", "measurements.inp.quantiles must be a list of numbers"),
        (TOP + INP + 'objectives = "p75 <= 2"', "objectives must be a list of texts"),
        (TOP + INP + "shares = [0, 5]", "shares must be a list of pairs"),
        (TOP + INP + "window = 60", "window must be text in quotes"),
        (TOP + INP + "max_keys = true", "max_keys must be a whole number"),
        (TOP + INP + 'window = "1 hour"', r"c.toml, .*: measurements.inp.window needs a whole"),
        (TOP + INP + 'window = ""', "measurements.inp.window is empty"),
        (TOP + 'season = "x"\n' + INP, r"c.toml, \[measurements.inp\]: season needs"),
        (TOP + INP + 'objectives = ["p75 < 2"]', r"\[measurements.inp\]: Cannot read the objec"),
        (TOP + INP + "quantiles = [75]", "measurements.inp.quantiles"),
        (TOP + INP + 'align = "here"', "measurements.inp.align"),
        (TOP + INP + 'metrics = ["all"]', "inp.metrics has no 'all'. Choose from quantile"),
        (TOP + INP + "max_keys = 0", "measurements.inp.max_keys"),
        (TOP + "rate_limit = 0\n" + INP, "c.toml: rate_limit"),
        (TOP + 'listen = "8470"\n' + INP, "c.toml: listen needs HOST:PORT"),
        (TOP + "[measurements.inp]", r"\[measurements.inp\]: It has no protocol"),
        (TOP + INP.replace("inp.json", "none.json"), "none.json"),
        (TOP + INP.replace(".inp", '."../inp"'), "cannot name a measurement"),
        (TOP + INP + LCP.replace(".lcp", ".INP"), "Two measurements are named"),
        (TOP + INP + INP, "not valid TOML.*line 7"),
        (TOP, "nothing to collect"),
        (INP, "Name one with state"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_is_named_with_its_place(written, text, message, tmp_path):
    with pytest.raises(StreamLDPError, match=message):
        invoke("serve", "--config", written(text))
    assert not (tmp_path / "state").exists()


def test_a_mistaken_flag_is_named_as_a_flag(written):
    with pytest.raises(StreamLDPError, match="--window needs"):
        invoke("serve", "--config", written(TOP + INP), "--window", "soon")
