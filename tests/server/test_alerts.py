"""The shipped rules, in promtool, on the metrics of a collector whose clock the test sets."""

import json
import subprocess
from collections import defaultdict

import numpy as np
import pytest

from streamldp import Protocol
from streamldp._server.web_vitals import CONFIG, write_setup
from tests.command import PATIENCE, START
from tests.server.serving import line, program
from tests.server.simulated import Simulated, reports


@pytest.mark.usefixtures("few_ids")
@pytest.mark.parametrize(("window", "step"), [(60, 60), (3_600, 120), (86_400, 240)])
def test_the_rules_fit_any_window(window, step, tmp_path):
    """LCP is slow and INP fast. CLS never reports, FCP stops, and TTFB's reports go wrong."""
    promtool = program("promtool")
    write_setup(tmp_path, alpha=4, one_in=1)
    config = tmp_path / CONFIG
    names = ("lcp", "inp", "fcp", "ttfb")
    lcp, inp, fcp, ttfb = (Protocol.load(tmp_path / f"{name}.json") for name in names)
    usual = reports(lcp, np.full(200, 5_000), "checkout") + reports(inp, np.full(200, 50), "home")
    # After this the pipeline stands still.
    running = 2 * window + 1_440
    stalled = running + window + 960
    flags = {
        "window": f"{window}s",
        "every": "0",
        "points": 0,
        "metrics": ("keys", "open"),
        "out": None,
    }
    series = defaultdict(dict)
    with Simulated(config, **flags) as collector:
        collector.send(line(fcp) + line(ttfb))
        for now in range(0, stalled + 1, step):
            if now <= running:
                collector.now = now
                if now % max(window, 300) == 0:
                    collector.send(usual)
                if now >= running - 1_440:
                    collector.send(line(ttfb, z=[-1]) * 5 + line(inp, z=[-1]) * (window == 60) * 5)
                    collector.run_until(now)
                    collector.checkpoint()
                collector.run_until(now)
            for sample in collector.samples():
                labels = ",".join(f"{name}={json.dumps(v)}" for name, v in sample.labels.items())
                # promtool's clock starts at 0.
                value = sample.value - START * sample.name.endswith("timestamp_seconds")
                series[f"{sample.name}{{{labels}}}"][now] = f"{value:.0f}"

    def fired(until, by, *alerts):
        firing = f'max_over_time(ALERTS{{alertstate="firing"{by[1]}}}[{until}s])'
        samples = [{"labels": "{" + alert + "}", "value": 1} for alert in alerts]
        return {
            "expr": f"max by ({by[0]}) ({firing})",
            "eval_time": f"{until}s",
            "exp_samples": samples,
        }

    each, stall = ("alertname, measurement, key", ""), ("alertname", ', alertname=~"Collector.*"')
    keys = ("checkout", "all keys")
    missed = [f'alertname="ObjectiveMissed", measurement="lcp", key="{key}"' for key in keys]
    checks = [
        fired(window - step or 1, each, *missed),
        fired(
            running,
            each,
            *missed,
            'alertname="ReportsAllRejected", measurement="ttfb"',
            *(f'alertname="MeasurementSilent", measurement="{n}"' for n in ("fcp", "ttfb", "cls")),
        ),
        fired(stalled, stall, 'alertname="CollectorStalled"'),
    ]
    times = range(0, stalled + 1, step)
    given = [
        {"series": name, "values": " ".join(values.get(now, "_") for now in times)}
        for name, values in series.items()
    ]
    test = {"interval": f"{step}s", "input_series": given, "promql_expr_test": checks}
    file = {
        "rule_files": ["streamldp.rules.yml"],
        "evaluation_interval": f"{step}s",
        "tests": [test],
    }
    (tmp_path / "test.yml").write_text(json.dumps(file))
    for command in (["check", "config", "prometheus.yml"], ["test", "rules", "test.yml"]):
        result = subprocess.run(
            [promtool, *command], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
        )
        assert result.returncode == 0, result.stdout + result.stderr
