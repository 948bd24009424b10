"""Bad usage and bad input end with status 2 and one line that names the cause."""

import re

import pytest

from tests.cli.samples import latency

OPTIONS = {
    "--column speed": "has no column 'speed'. Its columns are 'time', 'ms'",
    "--column time": "'time' holds dates",
    "--key host": "has no column 'host'",
    "--time ms --column ms --since 2024-01-01": "--since must be a number",
    "--time none --column ms --since 1h": "need a column of times",
    "--since yesterday": "--since must be a time such as",
    "--since 2024": "--since must be a time such as",
    "--since 2024-03-02 --until 2024-03-01": "--since must lie before --until",
    "--detector cusum": "--detector must be one of mean_variance, mean, ",
    "--detector mean --max-lag 2": "leave out --max-lag: the detector mean has no such setting",
    "--detector joint_rate": "--channel",
    "--windows 5m": "--windows: '5m' is no number of samples",
    "--windows 5000": "5,?000",
    "--windows 0": "windows",
    "--detector rate --windows soon": "--windows: 'soon' is no duration",
    "--region blob": "--region .*ellipse",
    "--max-lag -1": "--max-lag",
    "--covariance [1,": "--covariance: .* is no matrix",
    "--period often": "period",
    "--alpha 5": "--alpha must lie between 0 and 1",
    "--alpha nan": "--alpha must lie between 0 and 1",
    "--alpha 0.1 --threshold 4": "--alpha and --threshold each set the threshold",
    "--decimal ;": "--decimal must be one of",
    "--date-order dm": "--date-order must be one of",
    "--timezone Mars": "--timezone 'Mars' is unknown",
    "--query up": "leave out --query: there is no --prometheus",
    "--prometheus localhost": "leave out FILE",
    "-c config.yaml --windows 50 --plot a.png": "leave out --windows: with -c",
    "--plot no/such/a.png": "there is no folder no/such",
    "--report .": "that is a folder",
}


@pytest.mark.parametrize("options", OPTIONS)
def test_bad_options(detect, options):
    assert re.search(OPTIONS[options], detect.refusal(latency(), *options.split()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "data.csv: is empty"),
        ("name\nann\nbob\n", "has no column of numbers ('name' has 'ann')"),
        ("time,ms\n2024-01-01,\n2024-01-02,\n", "'ms' is empty"),
        ("ms\n1.5\n2\noops\n3\n5\n", "'oops' in row 4 is not a number"),
        ("time,ms\n01/02/2024,1\n01/03/2024,3\n", "--date-order dmy or --date-order mdy"),
        ('{"at": [1, 2]}\n{"at": [1]}\n', "lists of 1 to 2 numbers"),
        ("at\n2024-01-01 10:00\n2024-01-01 10:00\n", "two different times"),
    ],
)
def test_bad_files(detect, content, message):
    assert message in detect.refusal(content)


def test_a_file_that_is_not_there(detect, tmp_path):
    assert "absent.csv: cannot be read: No such file" in detect.refusal(None, tmp_path / "absent.csv")
    assert "cannot be read: Is a directory" in detect.refusal(None, tmp_path)


def test_the_input_is_never_overwritten(detect):
    assert "that is the input" in detect.refusal(latency(), "--report", detect.path)
    assert detect.path.read_text() == latency().write_csv()


def test_notes_do_not_crowd_an_error(detect):
    assert "no column 'x'" in detect.refusal("A title\n" + latency().reverse().write_csv(), "--column", "x")


@pytest.mark.parametrize("options", ["--format xml", "--alpha high", "--colour"])
def test_what_the_parser_refuses(detect, options):
    done = detect(latency(), *options.split())
    assert done.exit_code == 2 and options.split()[0] in done.stderr
