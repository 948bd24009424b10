from pathlib import Path

import pytest

from streamcpd.config import Config, MonitorConfig, load_config
from streamcpd.config.incidents import IncidentsConfig
from streamcpd.config.inputs import Limits
from streamcpd.config.model import KafkaSink, Metrics, State, StdoutSink
from streamcpd.errors import InputError

ROOT = Path(__file__).resolve().parents[2]
DEMO = "source: {type: demo}\n"
LOGIN = "security_protocol: SASL_SSL, sasl_mechanism: PLAIN, sasl_plain_username: me"
ONE = "monitors: [{name: a}]\n"
KAFKA = "source: {type: kafka, bootstrap_servers: 'localhost:9092', topics: [in]%s}\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "config.yaml").write_text(text)
        return load_config(tmp_path / "config.yaml")

    return loaded


def monitor(settings):
    return f"{DEMO}monitors: [{{name: a, {settings}}}]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be a YAML mapping"),
        ("source: [", "line 1: not valid YAML"),
        (DEMO + DEMO, "line 2: .*source is given twice"),
        (DEMO, "monitors: required"),
        (DEMO + "monitor: []", "line 2: .*did you mean 'monitors'"),
        (DEMO + "monitors:\n- name: a\n- name: b\n  stale_after: soon", r"line 5: monitors\[1\].stale_after"),
        (DEMO + "monitors:\n- name: a\n  vlue: b", "line 4: .*did you mean 'value'"),
        (DEMO + "monitors: &all [{name: a, where: *all}]", "line 2: not valid YAML: .*recursive"),
        ("source: {type: kafak}\n" + ONE, "source.type: unknown type 'kafak'; allowed: demo, file, stdin, kafka"),
        ("source:\n  type: kafak\n" + ONE, "line 2: source.type"),
        ("source: {type: }\n" + ONE, "source.type: required; allowed: demo"),
        (KAFKA % ", start: oldest" + ONE, "source.start: must be 'earliest' or 'latest'"),
        (KAFKA % ", client: {sasl_mechanisn: PLAIN}" + ONE, "source.client: .*did you mean 'sasl_mechanism'"),
        (KAFKA % ", client: {isolation_level: read_uncommitted}" + ONE, "the service sets that itself"),
        (KAFKA % ", client: {security_protocol: SASL_SSL}" + ONE, "SASL needs sasl_mechanism"),
        (KAFKA % ", client: {sasl_plain_password: x}" + ONE, "password would be ignored.*security_protocol: SASL_SSL"),
        (KAFKA % ", client: {ssl_check_hostname: true}" + ONE, "is PLAINTEXT. Set security_protocol: SSL"),
        (KAFKA % ", client: {security_protocol: SSL, sasl_mechanism: PLAIN}" + ONE, "sasl_mechanism would be ignored"),
        (KAFKA % ", client: {security_protocol: SASL_PLAINTEXT, ssl_password: x}" + ONE, "protocol: SASL_SSL"),
        (KAFKA % ", client: {ssl_cafile: /no/such.pem}" + ONE, "ssl_cafile: cannot read"),
        (KAFKA % ", decoder: 'no_such_module:f'" + ONE, "source.decoder: cannot import"),
        (KAFKA % "" + ONE + "sinks: [{type: kafka, topic: in}]", r"sinks\[0\].topic: must not be one of"),
        (KAFKA % "" + ONE + "state: {path: s.db}", "state.path: leave it out"),
        (KAFKA % "" + "monitors: [{name: a, topics: other}]", "other is not among source.topics"),
        (DEMO + ONE + "sinks: [{type: kafka, topic: out}]", "bootstrap_servers: required"),
        (DEMO + ONE + "metrics: {address: localhost}", "must be a host and a port"),
        (DEMO + "monitors: [{name: a}, {name: a}]", "two monitors have the name 'a'"),
        (monitor("detector: {type: adwin}"), r"monitors\[0\].detector: unknown type 'adwin'; allowed: .*mean_variance"),
        (monitor("detector: {window: 50}"), "did you mean 'windows'"),
        (monitor("detector: {region: oval}"), "region.*circle"),
        (monitor("detector: {windows: [-5]}"), "window"),
        (monitor("value: [x, y]"), "value must be one field"),
        (monitor("value: [a, b, c, d], detector: movement"), "1 to 3 coordinates, not 4"),
        (monitor("value: [a, b, c], detector: {type: mean, covariance: [[1, 0], [0, 1]]}"), "value names 3"),
        (monitor("detector: {type: rate, windows: 1ms}"), "step must be at least 0.1ms"),
        (monitor("stale_after: soon"), r"monitors\[0\].stale_after: 'soon' is no duration"),
        (monitor("lateness: 5s"), "leave out lateness"),
        (monitor("value: x, detector: {type: rate, windows: 60}"), "leave out value"),
        (monitor("detector: {type: joint_rate, windows: 60}"), "needs channel"),
        (monitor("key: '${NOT_SET_ANYWHERE}'"), "the environment variable NOT_SET_ANYWHERE is not set"),
        ("source: {type: stdin}\nmonitors: [{name: a, transform: rate}]", r"monitors\[0\].time: required"),
    ],
)
def test_an_error_names_the_key_and_the_cure(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_variables_are_filled_in_as_text_and_never_shown(load, monkeypatch):
    secret = "a: [b] #c"
    monkeypatch.setenv("SECRET", secret)
    monkeypatch.setenv("ARL", "1e5")
    client = (
        f", client: {{{LOGIN}, sasl_plain_password: '${{SECRET}}', session_timeout_ms: '${{UNSET_TIMEOUT:-7000}}'}}"
    )
    config = load(KAFKA % client + "monitors: [{name: '$${kept}', detector: {arl: '${ARL}'}}]")
    assert config.source.client.items() >= {"sasl_plain_password": secret, "session_timeout_ms": 7000}.items()
    assert (config.monitors[0].name, config.monitors[0].build_detector().arl) == ("${kept}", 100_000)
    assert config.secrets() == [secret] and secret not in repr(config)
    for broken in (KAFKA % (client + ", colour: red") + ONE, "source:\n  client:\n    sasl_plain_password: *hunter2"):
        with pytest.raises(InputError) as caught:
            load(broken)
        assert secret not in str(caught.value) and "hunter2" not in str(caught.value)


def test_values_stay_as_they_were_typed(load):
    where = "where: {country: NO, on: 010, at: 12:30, day: 2024-01-01, version: 1.10, code: 200, up: true}"
    text = KAFKA % f", client: {{{LOGIN}, sasl_plain_password: 0123}}"
    config = load(f"{text}monitors: [{{name: a, {where}, repartition: yes, detector: {{arl: 100_000}}}}]")
    [loaded] = config.monitors
    assert [value for [value] in loaded.where.values()] == ["NO", "010", "12:30", "2024-01-01", "1.10", 200, True]
    assert (config.secrets(), loaded.repartition, loaded.build_detector().arl) == (["0123"], True, 100_000)


def test_a_config_as_editors_save_it(tmp_path):
    text, path = DEMO + "monitors:\n  - name: Größe\n", tmp_path / "config.yaml"
    forms = [text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16"), text.replace(" ", "\xa0").encode()]
    for form in forms:
        path.write_bytes(form)
        assert load_config(path).monitors[0].name == "Größe"
    path.write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match="line 3: not UTF-8"):
        load_config(path)


def test_rate_detectors_take_durations(load):
    [config] = load(monitor("detector: {type: rate, windows: [1m, 5m], step: 5s, arl: 30d}")).monitors
    settings = config.build_detector().settings()
    assert [settings[name] for name in ("windows", "step", "arl")] == [[60, 300], 5, 30 * 86400]


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/service.md").read_text() + (ROOT / "docs/prometheus.md").read_text()
    sections = [Config, MonitorConfig, Limits, Metrics, State, *Config.model_fields["source"].annotation.__args__]
    sections += [IncidentsConfig, KafkaSink, StdoutSink]
    keys = [field.alias or name for section in sections for name, field in section.model_fields.items()]
    assert [key for key in keys if f"{key}`" not in manual] == []


@pytest.mark.parametrize("page", ["service", "messages", "prometheus", "alerting", "deploying"])
def test_the_manuals_configs_are_valid(load, monkeypatch, page):
    monkeypatch.setenv("KAFKA_PASSWORD", "secret")
    blocks = [block.split("```")[0] for block in (ROOT / f"docs/{page}.md").read_text().split("```yaml\n")[1:]]
    assert blocks
    for block in blocks:
        assert load(KAFKA % "" * ("source:" not in block) + block + ONE * ("monitors:" not in block)).monitors
