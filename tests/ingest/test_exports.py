"""Files in the shapes that programs write give the series that went into them."""

import json
import logging
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamcpd.errors import InputError
from tests.ingest.test_forms import workbook

N = 24
TIMES = [datetime(2024, 5, 17, 23, 50) + timedelta(minutes=minute) for minute in range(N)]  # past midnight
CLOCKS = [time - datetime(2024, 5, 17) for time in TIMES]
EPOCHS = [int(time.replace(tzinfo=UTC).timestamp()) for time in TIMES]
ISO = [f"{time:%FT%T}Z" for time in TIMES]
YEARS = list(range(1999, 1999 + N))
MONTHS = [datetime(2021 + month // 12, month % 12 + 1, 1) for month in range(N)]
A, B = np.random.default_rng(3).uniform(10, 90, (2, N)).round(2).tolist()
BOTH = {"a": A, "b": B}


def lines(row, head="", foot="", every=N, times=TIMES):
    """`row` for each sample, with `head` before every so many of them."""
    rows = (
        (head * (n % every == 0) + row + "\n").format(t=t, a=a, b=b, n=n, e=EPOCHS[n], iso=ISO[n])
        for n, (t, a, b) in enumerate(zip(times, A, B, strict=True))
    )
    return "".join(rows) + foot


def joined(cells, delimiter=","):
    return delimiter.join(map(str, cells))


def banner(day="05/17/2024"):
    return f"Linux 6.1.0-21-amd64 (db-3) \t{day} \t_x86_64_\t(8 CPU)\n"


SAR_HEAD, SAR_ROW = "\n{t:%T}     CPU   %user   %nice   %idle\n", "{t:%T}     all   {a}    0.00   {b}"
AVERAGE = "Average:     all   50.10    0.00   49.90\n"
SAR = banner() + lines(SAR_ROW, SAR_HEAD, AVERAGE, 10)
SAR_MEMORY = lines("{t:%T}   812340   {b}", "\n{t:%T}  kbmemfree  %memused\n", "Average:   812340   50.00\n")
IOSTAT = "avg-cpu:  %user  %idle\n  {a}   3.00\n\nDevice    tps   kB_read/s\nsda     {a}   1.00\nsdb     {b}   0.00\n\n"
VMSTAT = "procs ------memory----- ---cpu---\n r  b   swpd   free  us  id\n"
PDH = '"(PDH-CSV 4.0)","\\\\PC\\Memory\\Pages/sec"\n'
STOPPED = "Exiting, please wait...   \nThe command completed successfully.\n"
RULE = "+------+------+\n"

# Each is the file, the options, and the times of the values in A.
ONE_SERIES = {
    "sar": (SAR, {"column": "%user"}, TIMES),
    "sar, crlf": (SAR.replace("\n", "\r\n"), {"column": "%user"}, TIMES),
    "sar, 12 hours": (
        banner("2024-05-17") + lines(SAR_ROW.replace("%T", "%r"), SAR_HEAD.replace("%T", "%r"), AVERAGE),
        {"column": "%user"},
        TIMES,
    ),
    "sar in German": (
        banner("17.05.2024") + lines(SAR_ROW, SAR_HEAD).replace(".", ",") + "Durchschn.:  all  50,10  0,00  49,90\n",
        {"column": "%user"},
        TIMES,
    ),
    "sar, a day that may be a month": (SAR.replace("05/17", "05/06"), {"column": "%user"}, CLOCKS),
    "sar without its banner": (lines(SAR_ROW, SAR_HEAD, AVERAGE), {"column": "%user"}, CLOCKS),
    "sar with a restart": (
        banner() + lines(SAR_ROW, "\n{t:%T}  LINUX RESTART\t(8 CPU)\n" + SAR_HEAD, AVERAGE, 12),
        {"column": "%user"},
        TIMES,
    ),
    "sar, two days joined": (
        banner()
        + lines(SAR_ROW, SAR_HEAD, AVERAGE, 10).replace(
            "\n00:00:00     CPU", AVERAGE + banner("05/18/2024") + "\n00:00:00     CPU"
        ),
        {"column": "%user"},
        TIMES,
    ),
    "sar, several tables": (banner() + SAR_MEMORY + lines(SAR_ROW, SAR_HEAD, AVERAGE), {"column": "%user"}, TIMES),
    "pidstat": (
        banner()
        + lines("{t:%T}  1000  4711  {a}  {n}  java -jar app 2", "\n# Time  UID  PID  %CPU  CPU  Command\n", every=1),
        {"column": "%CPU"},
        TIMES,
    ),
    "iostat": (banner() + lines(IOSTAT), {"column": "%user"}, None),
    "iostat -t": (banner() + lines("{t:%m/%d/%Y %r}\n" + IOSTAT), {"column": "%user"}, TIMES),
    "vmstat": (lines(" 1  0      0  88120  {a}  {b}", VMSTAT, every=10), {"column": "us"}, None),
    "vmstat -t": (
        lines(" 1  0  0  88120  {a}  {b} {t}", VMSTAT.replace("id\n", "id      UTC\n"), every=10),
        {"column": "us"},
        TIMES,
    ),
    "dstat": (
        lines(" {a}  {b}|   0    12k", "--total-cpu-usage-- -dsk/total-\n usr   idl| read  writ\n", every=10),
        {"column": "usr"},
        None,
    ),
    "dstat, load": (
        lines(" {a}  {b}| 0.1  0.2", "--cpu-usage-- ---load-avg---\n usr   idl| 1m   5m\n", every=10),
        {"column": "usr"},
        None,
    ),
    "dstat --output": (
        '"Dstat 0.7.4 CSV output"\n"Host:","db-3",,,"User:","root"\n'
        '"Cmdline:","dstat -Tc",,,"Date:","17 May 2024 23:50:00 UTC"\n\n'
        + lines("{e}.0,{a},{b}", '"epoch","total cpu usage",\n"epoch","usr","idl"\n'),
        {"column": "usr"},
        TIMES,
    ),
    "nvidia-smi dmon": (
        lines("    0  {a}    41     -", "# gpu   pwr gtemp mtemp\n# Idx     W     C     C\n", every=10),
        {},
        None,
    ),
    "nvidia-smi dmon -o DT": (
        lines(
            " {t:%Y%m%d   %T}   0  {a}  41", "#Date  Time  gpu  pwr  gtemp\n#YYYYMMDD  HH:MM:SS  Idx  W  C\n", every=10
        ),
        {},
        TIMES,
    ),
    "nvidia-smi --format=csv": (
        lines(
            "{t:%Y/%m/%d %T}.000, Tesla T4, {a} W, [N/A]", "timestamp, name, power.draw [W], fan.speed [%]\n", every=10
        ),
        {},
        TIMES,
    ),
    "date and docker stats in a loop": (
        lines("{t:%a %b %d %T UTC %Y}\nNAME   CPU %    MEM USAGE / LIMIT\nweb    {a}%   12MiB / 2GiB"),
        {"column": "CPU %"},
        TIMES,
    ),
    "dates and times between spaces": (lines("{t}  {a}", "time  load\n"), {}, TIMES),
    "typeperf": (lines('"{t:%m/%d/%Y %T}.000","{a}"', "\n" + PDH, STOPPED), {}, TIMES),
    "typeperf, two runs": (lines('"{t:%m/%d/%Y %T}.000","{a}"', STOPPED + PDH, STOPPED, 12), {}, TIMES),
    "jmeter": (
        lines(
            "{e}000,{a},Home,200,OK,Group 1-{n},true,512",
            "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes\n",
        ),
        {},
        TIMES,
    ),
    "locust": (lines("{e},all,{a},{b}", "Timestamp,Name,50%,99.9%\n"), {"column": "50%"}, TIMES),
    "psql": (
        lines(" {t}+00 | {a}", "Timing is on.\n at | load\n----+-----\n", "(24 rows)\n\nTime: 1.214 ms\n"),
        {},
        TIMES,
    ),
    "mysql": (lines("| {t} | {a} |", RULE + "| at | load |\n" + RULE, RULE + "24 rows in set (0.01 sec)\n"), {}, TIMES),
    "markdown": (
        lines("| {t} | {a} |", "## Load\n\n| at | load |\n|:--|--:|\n", "\nMeasured on db-3, idle.\n"),
        {},
        TIMES,
    ),
    "duckdb": (
        lines(
            "│ {t} │ {a} │",
            "┌──┬──┐\n│ at │ load │\n│ timestamp │ double │\n├──┼──┤\n",
            "├──┴──┤\n│ 24 rows   2 columns │\n└─────┘\n",
        ),
        {"column": "load"},
        TIMES,
    ),
    "sqlplus": (
        lines("{t}   {a}", "\nAT                    LOAD\n------------------- ------\n", "\n24 rows selected.\n", 11),
        {},
        TIMES,
    ),
    "a unit under one column": (lines("{t},web one,{a}", "time,host,load\n,,ms\n"), {"column": "load"}, TIMES),
    "units in brackets": (lines("{t};{a};{b}", "time;load;heat\n;[kg];[°C]\n"), {"column": "load"}, TIMES),
    "units in words": (lines("{iso},{a},{b}", "time,load,wind\nUTC,degrees_north,m s-1\n"), {"column": "load"}, TIMES),
    "units that no list has": (lines("{t},{a},{b}", "time,load,wind\n,widgets,knots\n"), {"column": "load"}, TIMES),
    "one unit that no list has": (lines("{t},x,{a}", "time,host,load\n,,widgets\n"), {"column": "load"}, TIMES),
    "units without times": (lines("web,{a}", "host,load\n,ms\n"), {"column": "load"}, None),
    "a data logger's four rows": (
        lines('"{t}",{n},{a}', '"TOA5","Hill","CR1000"\n"TIMESTAMP","RECORD","load"\n"TS","RN","Deg C"\n"","","Avg"\n'),
        {"column": "load"},
        TIMES,
    ),
    "influx": (lines("cpu,host=a load={a} {e}000000000"), {}, TIMES),
    "influx in seconds, with strings": (lines('my\\ cpu note="a b,\nc",load={a},up=t {e}'), {"column": "load"}, TIMES),
    "influx without times": (lines("cpu load={a}"), {}, None),
    "influx, exported": (
        lines("cpu load={a} {e}000\nmem used={n}i {e}000", "# DDL\nCREATE DATABASE db WITH NAME autogen\n# DML\n"),
        {"column": "cpu.load"},
        TIMES,
    ),
    "flux, pivoted": (
        lines(
            ",_result,0," + f"{ISO[0]},{ISO[-1]}," + "{iso},cpu,{a}",
            ",result,table,_start,_stop,_time,_measurement,load\n",
        ),
        {},
        TIMES,
    ),
    "years beside the date of the export": (
        lines("22/05/24 11:00:00,AT,{t},{a}", "LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE\n", times=YEARS),
        {},
        YEARS,
    ),
    "years under any name": (lines("x,{a},{t}", "site,yield,season\n", times=YEARS), {}, YEARS),
    "a constant epoch": (lines("1700000000,{a}", "exported_at,load\n"), {}, None),
    "years across, newest first": (f"{joined(['item', *YEARS[::-1]])}\n{joined(['sales', *A[::-1]])}\n", {}, YEARS),
    "years across, alone": (f"{joined(YEARS)}\n{joined(A)}\n", {}, YEARS),
    "dates across": (f"{joined(TIMES)}\n{joined(A)}\n", {}, TIMES),
    "seconds across": (f"{joined(['t', *range(N)])}\n{joined(['x', *A])}\n", {}, list(range(N))),
    "months across, years down": (
        "Anomalies\nYear,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,J-D\n"
        + "".join(joined([2021 + year, *A[12 * year :][:12], 50]) + "\n" for year in (1, 0)),
        {},
        MONTHS,
    ),
    "a row by its name": (
        f"{joined(['', *YEARS])}\n{joined(['Cost', *B])}\n{joined(['Sales', *A])}\n",
        {"column": "sales"},
        YEARS,
    ),
}


def buckets(values, **more):
    pairs = zip(EPOCHS, ISO, values, strict=True)
    return [
        {"key_as_string": t, "key": e * 1000, "doc_count": e % 7, "load": {"value": v}, **more} for e, t, v in pairs
    ]


def pairs(values):
    return [[e, str(v)] for e, v in zip(EPOCHS, values, strict=True)]


def run(n):
    results = [{"name": name, "iterations": 9 + n, "real_time": values[n]} for name, values in BOTH.items()]
    return {"context": {"date": ISO[n], "mhz": 3000 + n % 3, "caches": [{"size": 32}]}, "benchmarks": results}


HITS = [{"_id": f"x{n}", "_score": 1.0, "_source": {"@timestamp": ISO[n], "load": A[n]}, "sort": [n]} for n in range(N)]
SEARCH = {"took": 4, "_shards": {"total": 1}, "hits": {"total": {"value": N}, "hits": HITS[:10]}}
CLOUDWATCH = {
    "MetricDataResults": [
        {"Id": f"m{name}", "Label": name, "Timestamps": ISO[::-1], "Values": values[::-1], "StatusCode": "Complete"}
        for name, values in BOTH.items()
    ],
    "Messages": [],
}
HYPERFINE = {"results": [{"command": c, "mean": v[0], "times": v, "exit_codes": [0] * N} for c, v in BOTH.items()]}
RUNS = "\n".join(json.dumps(run(n)) for n in range(N))
ONE_SERIES |= {
    name: (document if isinstance(document, str) else json.dumps(document), {"column": path} if path else {}, times)
    for name, (document, path, times) in {
        "hits": ({**SEARCH, "hits": {"hits": HITS[::-1]}}, "load", TIMES),
        "buckets beside hits": ({**SEARCH, "aggregations": {"h": {"buckets": buckets(A)}}}, "load.value", TIMES),
        "buckets by their whole path": (
            {"aggregations": {"g": {"buckets": buckets(B)}, "h": {"buckets": buckets(A)}}},
            "aggregations.h.buckets.load.value",
            TIMES,
        ),
        "keyed buckets": (
            {"aggregations": {"h": {"buckets": dict(zip(ISO, buckets(A), strict=True))}}},
            "load.value",
            TIMES,
        ),
        "sql of a search engine": (
            {"columns": [{"name": "at", "type": "datetime"}, {"name": "x"}], "rows": list(zip(ISO, A, strict=True))},
            "x",
            TIMES,
        ),
        "cloudwatch statistics": (
            {
                "Label": "CPU",
                "Datapoints": [
                    {"Timestamp": ISO[n], "Average": A[n], "Unit": "Percent"}
                    for n in np.random.default_rng(0).permutation(N)
                ],
            },
            "",
            TIMES,
        ),
        "a metric by its label": (CLOUDWATCH, "a", TIMES),
        "a place in an array": (RUNS, "benchmarks.0.real_time", TIMES),
        "a place in brackets": (json.dumps([run(n) for n in range(N)]), "benchmarks[-2].real_time", TIMES),
        "a place in a vector": (lines('{{"at":"{iso}","load":[{b},{a}]}}'), "load.1", TIMES),
        "a path to an array": (HYPERFINE, "results.0.times", None),
        "one command": ({"results": HYPERFINE["results"][:1]}, "", None),
        "arrays in an object": ({"lat": 52.5, "units": {"time": "iso"}, "hourly": {"time": ISO, "x": A}}, "", TIMES),
        "metrics beside the times": ({"time": ISO, "metrics": {"a": A, "b": B}}, "a", TIMES),
        "named metrics beside the times": (
            {"labels": ISO, "datasets": [{"label": name, "data": values} for name, values in BOTH.items()]},
            "a",
            TIMES,
        ),
        "rows of metrics beside the times": ({"ts": EPOCHS, "names": ["b", "a"], "values": [B, A]}, "a", TIMES),
        "times and values as two rows": ([EPOCHS, A], "", TIMES),
        "netdata": ({"labels": ["time", "a", "b"], "data": list(zip(EPOCHS, A, B, strict=True))[::-1]}, "a", TIMES),
        "a page and its records": ([{"page": 1}, [{"at": t, "x": a} for t, a in zip(ISO, A, strict=True)]], "", TIMES),
        "solr's facets": (
            {"facet_ranges": {"at": {"counts": [one for pair in zip(ISO, A, strict=True) for one in pair]}}},
            "",
            TIMES,
        ),
        "names and units in comments": (
            lines("{t:%Y %m %d %H %M} {a} {b}", "#YY  MM DD hh mm WSPD PRES\n#yr  mo dy hr mn m/s hPa\n"),
            "WSPD",
            TIMES,
        ),
        "numbers in a comment above the names": (lines("{e} {a}", "# 100 2\n# time load\n"), "load", TIMES),
        "a row of widths and types": (lines("0164\t{t}\t{a}", "site\tdatetime\tflow\n15s\t20d\t14n\n"), "", TIMES),
        "opentsdb": ([{"metric": "x", "tags": {}, "dps": dict(zip(map(str, EPOCHS), A, strict=True))}], "", TIMES),
    }.items()
}


@pytest.mark.parametrize("name", ONE_SERIES)
def test_one_series(series, name):
    content, options, times = ONE_SERIES[name]
    assert list(series(content, **options).values()) == [(times, A)]


def flux(*tables):
    blocks = []
    for number, (tags, values) in enumerate(tables):
        head = "#group,false,false\n#datatype,string,long\n#default,_result\n"
        head += f",result,table,_start,_time,_value,{joined(tags)}\n"
        rows = (f",,{number},{ISO[0]},{t},{v},{joined(tags.values())}\n" for t, v in zip(ISO, values, strict=True))
        blocks.append(head + "".join(rows))
    return "\n".join(blocks).replace("\n", "\r\n")


def across(times, labels="Name,Code", row="{0},{0}{0},{1}", delimiter=","):
    rows = [
        labels + delimiter + joined(times, delimiter),
        *(row.format(n, joined(v, delimiter)) for n, v in BOTH.items()),
    ]
    return "\n".join(rows) + "\n"


TWO_SERIES = {
    "mpstat": (
        banner()
        + lines(
            "{t:%T}  a  {a}\n{t:%T}  b  {b}", "\n{t:%T}  CPU  %usr\n", "\nAverage:  CPU  %usr\nAverage:  a  1.0\n", 1
        ),
        {},
        TIMES,
    ),
    "iostat -t": (banner() + lines("{t:%FT%T}+0000\n" + IOSTAT.replace("sd", "")), {"column": "tps"}, TIMES),
    "free": (lines("a  23Gi  {a}  1\nb  0B  {b}", "\nname  total  used  free\n", every=1), {"column": "used"}, None),
    "iostat": (banner() + lines(IOSTAT.replace("sd", "")), {"column": "tps"}, None),
    "influx": (lines("cpu,dc=x,host=a load={a} {e}\ncpu,dc=x,host=b load={b} {e}"), {}, TIMES),
    "influx, one field of two": (
        lines("cpu,host=a x=1,load={a} {e}\ncpu,host=b x=2,load={b} {e}"),
        {"column": "load", "key": "host"},
        TIMES,
    ),
    "influx, two fields by name": (lines("cpu a={a},x=1i,b={b} {e}"), {"column": "a,b"}, TIMES),
    "flux": (flux(({"_field": "a", "host": "x"}, A), ({"_field": "b", "host": "x"}, B)), {}, TIMES),
    "flux, tables that differ": (
        flux(({"_field": "a"}, A), ({"disk": "x", "_field": "b"}, B)),
        {"column": "_value", "key": "_field"},
        TIMES,
    ),
    "flux, by field": (
        flux(({"_field": "a"}, A), ({"_field": "c"}, A), ({"_field": "b"}, B)),
        {"column": "a,b"},
        TIMES,
    ),
    "years across": ('"Source","Survey",\n\n"Updated","2024-01-09",\n\n' + across(YEARS), {}, YEARS),
    "years across, with codes": (across(f"{y} [YR{y}]" for y in YEARS) + ",,\nData from database: Survey\n", {}, YEARS),
    "years across, with flags": (across(YEARS, "geo\\TIME_PERIOD", "{0}\t{1} p", " \t"), {}, YEARS),
    "months across": (across(f"{month:%b-%y}" for month in MONTHS), {}, MONTHS),
    "months across, in German": (
        across(
            (f"{m:%b %y}".replace("Mar", "Mrz").replace("May", "Mai").replace("Dec", "Dez") for m in MONTHS),
            "Name",
            "{0};{1}",
            ";",
        ).replace(".", ","),
        {},
        MONTHS,
    ),
    "quarters across": (
        across(f"Q{n % 4 + 1} {2018 + n // 4}" for n in range(N)),
        {},
        [datetime(2018 + n // 4, n % 4 * 3 + 1, 1) for n in range(N)],
    ),
    "days across, after places": (
        across((f"{m.month}/15/{m:%y}" for m in MONTHS), "Name,Lat", "{0},33.9,{1}"),
        {},
        [m.replace(day=15) for m in MONTHS],
    ),
    "a workbook": (workbook(data=[["Sales"], ["", *MONTHS, "Total"], ["a", *A, 1], ["b", *B, 2]]), {}, MONTHS),
} | {
    name: (document if isinstance(document, str) else json.dumps(document), {"column": path} if path else {}, times)
    for name, (document, path, times) in {
        "cloudwatch": (CLOUDWATCH, "", TIMES),
        "cloudwatch, by column": (CLOUDWATCH, "Values", TIMES),
        "hyperfine": (HYPERFINE, "", None),
        "google benchmark, a run a line": (RUNS, "real_time", TIMES),
        "google benchmark, repetitions": (
            {
                "context": run(0)["context"],
                "benchmarks": [
                    {"run_name": name, "run_type": "iteration" if n < N else "aggregate", "real_time": value}
                    for name, values in BOTH.items()
                    for n, value in enumerate([*values, 50.0, 0.1])
                ],
            },
            "real_time",
            None,
        ),
        "times within terms": (
            {
                "aggregations": {
                    "hosts": {
                        "buckets": [{"key": k, "doc_count": 5, "h": {"buckets": buckets(v)}} for k, v in BOTH.items()]
                    }
                }
            },
            "load.value",
            TIMES,
        ),
        "terms within times": (
            {
                "aggregations": {
                    "h": {
                        "buckets": [
                            {
                                "key": e * 1000,
                                "doc_count": e % 7,
                                "hosts": {"buckets": [{"key": k, "load": {"value": v[n]}} for k, v in BOTH.items()]},
                            }
                            for n, e in enumerate(EPOCHS)
                        ]
                    }
                }
            },
            "load.value",
            TIMES,
        ),
        "graphite": (
            [
                {"target": k, "tags": {"name": k}, "datapoints": list(zip(v, EPOCHS, strict=True))}
                for k, v in BOTH.items()
            ],
            "",
            TIMES,
        ),
        "datadog": (
            {
                "series": [
                    {
                        "metric": "x",
                        "scope": k,
                        "unit": [{"id": 1}, None],
                        "pointlist": [[e * 1e3, x] for e, x in zip(EPOCHS, v, strict=True)],
                    }
                    for k, v in BOTH.items()
                ]
            },
            "",
            TIMES,
        ),
        "influxql": (
            {
                "results": [
                    {
                        "series": [
                            {"name": k, "columns": ["time", "mean"], "values": list(zip(ISO, v, strict=True))}
                            for k, v in BOTH.items()
                        ]
                    }
                ]
            },
            "",
            TIMES,
        ),
        "grafana's frames": (
            {
                "results": {
                    "A": {
                        "frames": [
                            {"schema": {"fields": [{"name": "Time"}, {"name": k}]}, "data": {"values": [EPOCHS, v]}}
                            for k, v in BOTH.items()
                        ]
                    }
                }
            },
            "",
            TIMES,
        ),
        "a series a line": (
            "\n".join(json.dumps({"name": k, "values": v, "timestamps": EPOCHS}) for k, v in BOTH.items()),
            "",
            TIMES,
        ),
    }.items()
}


@pytest.mark.parametrize("name", TWO_SERIES)
def test_two_series(series, name):
    content, options, times = TWO_SERIES[name]
    assert series(content, **options) == {"a": (times, A), "b": (times, B)}


def test_saved_answers_show_the_names_of_their_series(series):
    def answer(*hosts):
        result = [{"metric": {"__name__": "load", "host": host}, "values": pairs(BOTH[host])} for host in hosts]
        return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})

    assert series(answer("a")) == {'load{host="a"}': (TIMES, A)}
    assert series(answer("a", "b")) == {'load{host="a"}': (TIMES, A), 'load{host="b"}': (TIMES, B)}
    counts = [10**9 + n**2 for n in range(N)]
    graphite = [{"target": "db.bytes", "datapoints": list(zip(counts, EPOCHS, strict=True))}]
    assert series(json.dumps(graphite)) == {"db.bytes": (TIMES, counts)}


def test_a_key_does_not_mix_the_fields(series):
    found = series(lines("cpu,host=x a={a},b={b} {e}"), key="host")
    assert list(found.values()) == [(TIMES, A), (TIMES, B)]


def test_years_as_names_beside_times_that_run_down(series):
    content = lines("{t},{a},{b},1,2,3", "time,2019,2020,2021,2022,2023\n")
    assert series(content, header=True, column="2019") == {"2019": (TIMES, A)}
    with pytest.raises(InputError, match=r"'2019', '2020'. Choose with --column"):
        series(content, header=True)


REFUSED = {
    "a reading beside a constant": (
        lines("{t},3,{a} ± 0.4", "time,pods,load\n"),
        "'load': .* is not a number.*plain number$",
    ),
    "few readings beside a constant": (
        "pods,load\n" + "3,timeout\n3,timeout\n3,1.5\n" * 8,
        "'load': 'timeout' .*if it means no value",
    ),
    "words beside a constant": (lines("{t},3,v{a}", "time,pods,load\n"), "'pods' never change.*'load' has"),
    "a bound among readings": ("load\n1.5\nerror\n<0.1\n2.5\n3.5\n", "'<0.1' in row 4 .*plain number$"),
    "several tables": (SAR + SAR_MEMORY, "2 tables .*'%user'.*'%memused'.*--column"),
    "a spoilt row in a report": (
        lines("web  {a}", "Load now\nname  load\n").replace(str(A[9]), "error"),
        "'error' in row 12",
    ),
    "another header further down": (
        lines("{t},{a},1", "time,a,b\n") + lines("{t},1,{a}", "time,b,a\n"),
        "'time' in row 26",
    ),
    "a bad point": (lines("cpu load={a}") + "cpu load\n", "line 25 is not Influx line protocol"),
    "several metrics": (json.dumps({"time": ISO, "values": [A, B]}), "'values.0', 'values.1'. Choose"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_is_named(series, name):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        series(content)


def test_an_unknown_name_is_answered_with_the_series(series):
    with pytest.raises(InputError, match=r"no column 'c'.* its series 'cpu.a', 'cpu.b'"):
        series(lines("cpu a={a},b={b} {e}"), column="c")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (lines("{t},{a},{b} ± 1", "time,load,heat\n"), "numbers in 'heat' too"),
        (lines("{t},{a},1{n}{n}", "time,load,job_id\n"), "numbers in 'job_id' too"),
        (lines('{{"at":"{iso}","load":{a},"spans":[{{"ms":{b}}}]}}'), "'spans' holds numbers too"),
    ],
)
def test_numbers_that_are_passed_over_are_mentioned(series, caplog, content, note):
    caplog.set_level(logging.INFO)
    assert series(content) == {"load": (TIMES, A)}
    assert note in caplog.text


def test_a_conversion_is_mentioned_for_the_column_in_use(series, caplog):
    caplog.set_level(logging.INFO)
    assert series("p99,heap\n950 ms,9 MB\n1.2 s,1 GB\n800 ms,7 MB\n", column="p99") == {"p99": (None, [950, 1200, 800])}
    assert caplog.messages == ["'p99' is written in 'ms', 's', and was converted to 'ms'"]


@pytest.mark.filterwarnings("error")
def test_infinities_in_a_row_raise_no_warning(series):
    assert series("t,x\n0,+Inf\n1,+Inf\n2,+Inf\n3,1.5\n4,2.5\n5,2\n")["x"][1][2:4] == [np.inf, 1.5]
