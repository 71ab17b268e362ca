"""Files in the layouts that people keep give the right rows, or advice that leads to them."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.data import dataset
from support.runs import censim

from pipeline.cli.arguments import parse
from pipeline.datafile.layouts import LAYOUTS
from pipeline.datafile.names import ROLES, ColumnFlags
from pipeline.datafile.reader import read_data

INF = np.inf


def fitted(path, *flags, family="weibull"):
    return json.loads(censim("fit", path, "--family", family, "--json", *flags).out)


def test_every_shared_layout_gives_its_fit_with_and_without_its_flags():
    for row in pd.read_csv(dataset("layouts/expected.csv")).fillna("").itertuples():
        path = dataset(f"layouts/{row.file}")
        found = [fitted(path, *row.flags.split(), family=row.family)]
        try:
            found.append(fitted(path, family=row.family))
        except AssertionError:  # a refusal is fine, where flags are allowed
            assert row.flags
        for mle in (each["fits"]["mle"] for each in found):
            figures = mle["estimates"]["mu"], mle["estimates"]["sigma"], mle["loglik"]
            assert figures == pytest.approx((row.mu, row.sigma, row.loglik), abs=1e-5), row.file


@pytest.fixture
def read(tmp_path):
    def rows(content, flags=""):
        (path := tmp_path / "data.csv").write_text(content.replace("|", "\n"), "utf-8")
        given = parse(["fit", str(path), "--family", "weibull", *shlex.split(flags)])
        named = {role: name for role in ROLES if (name := getattr(given, role))}
        file = read_data(
            str(path), ColumnFlags(named, given.ignore, given.layout), failed=given.failed
        )
        rows.warnings, data = " ".join(file.warnings), file.data
        return sorted(zip(data.lower, data.upper, data.count, data.entry, strict=True))

    return rows


def units(*rows):
    return sorted((*row, *(1, -INF)[len(row) - 2 :]) for row in rows)


NON_DETECTS = units((-INF, 0.5), (-INF, 0.5), (0.9, 0.9), (2, 2), (3.5, 3.5))
SUSPENDED = units((5, 5), (8, 8), (12, INF), (20, INF))
COUNTED = units((5, 5, 2), (8, 8, 3), (12, INF, 4))
READOUT = units((-INF, 10, 2), (10, 20, 3), (20, INF, 1), (20, 30, 4), (30, INF, 10))
INSPECTED = units((0, 10), (10, 20), (25, 25), (30, INF))
ENTERED = units((700, 700, 1, 500), (900, 900, 1, 250), (4000, 4000, 1, 500))


def lab(name, below, detected="", value="value"):
    return f"{value},{name}|0.5,{below}|0.9,{detected}|0.5,{below}|2,{detected}|3.5,{detected}"


CLEAR = [
    *((f"Pb|{x}|0.9|{x}|2|3.5", NON_DETECTS) for x in ("<0.5", "< .5", "≤0.5", "0.5 U", "ND(0.5)")),
    ("<0.5|0.9 J|<0.5|2|3.5", NON_DETECTS),
    ("site;value|a;<0,5|b;0,9|c;<0,5|d;2|e;3,5", NON_DETECTS),
    ("value,MDL|ND,0.5|0.9,0.5|BDL,0.5|2,0.5|3.5,0.5", NON_DETECTS),
    ("value,flag,LOD|0.25,U,0.5|0.9,,0.5|0,U,0.5|2,J,0.5|3.5,,0.5", NON_DETECTS),
    (lab("remark", "<", "="), NON_DETECTS),
    (lab("Qualifier", "U"), NON_DETECTS),
    (lab("x7", "ND"), NON_DETECTS),
    (lab("status", "ND", "Detected"), NON_DETECTS),
    (lab("status", "Left", "Exact"), NON_DETECTS),
    (lab("censored", "<"), NON_DETECTS),
    (lab("Detected", "N", "Y"), NON_DETECTS),
    (lab("Censored (left)", 1, 0), NON_DETECTS),
    (lab("nondetect", "TRUE", "FALSE"), NON_DETECTS),
    (lab("D_value", 0, 1), NON_DETECTS),
    (lab("censoring", "left", "none"), NON_DETECTS),
    *(
        (f"time,status,{name}|5,1,{a}|8,1,{b}|12,0,{b}|20,0,{a}", SUSPENDED)
        for name, a, b in [
            ("detected", 0, 1),
            ("last_visit", 1, 2),
            ("chol_mg_dl", 158, 151),
            ("state_code", "ND", "SD"),
            ("sex", "M", "U"),
        ]
    ),
    ("Failure time,Suspension time,Count|5,,2|8,,3|,12,4", COUNTED),
    ("Qty F,Failure time,Qty S,Suspension time|2,5,4,12|3,8,,", COUNTED),
    ("hours,tested,rejects|10,20,2|20,18,3|30,14,4", READOUT),
    ("5|8|12+|20+", SUSPENDED),
    ("unit,hours|a,5|b,8|c,>12|d,20 +", SUSPENDED),
    ("Failures,Suspensions|5,12|8,20", SUSPENDED),
    ("Suspension times,Failure times|12,5|20,8", SUSPENDED),
    ("hours,Censor code|5,F|8,F|12,S|20,S", SUSPENDED),
    ("Serial Number,time,event|907,5,1|311,8,1|540,12,0|12,20,0", SUSPENDED),
    ("Failed,Qty,Suspended,Qty|5,2,12,4|8,3,,", COUNTED),
    ("time,status,No. of failures|5,F,2|8,F,3|12,S,4", COUNTED),
    ("Hours,Units on test,Failures|10,20,2|20,18,3|30,14,4", READOUT),
    ("Readout,Devices,Failed|10,20,2|20,18,3|30,14,4", READOUT),
    ("Last good,time,status|0,10,F|10,20,F|25,25,F|20,30,S", INSPECTED),
    ("ClaimNo,Policy Number,loss,Deduct|1,71,700,500|2,71,900,250|3,72,4000,500", ENTERED),
    ("age,tstart,tstop|50,500,700|61,250,900|44,500,4000", ENTERED),
]


@pytest.mark.parametrize(("content", "expected"), CLEAR, ids=[x[:30] for x, _ in CLEAR])
def test_a_clear_layout_needs_no_flag(read, content, expected):
    assert read(content) == expected
    assert not read.warnings


DOUBTFUL = [
    (lab("Censored", "TRUE", "FALSE"), NON_DETECTS),
    (lab("flag", 1, 0), NON_DETECTS),
    (lab("note", "x"), NON_DETECTS),
    (lab("RL", 0.5, 0.5), NON_DETECTS),
    ("Site,Lead,Flag|a,0.5,U|b,0.9,|c,0.5,U|d,2,|e,3.5,", NON_DETECTS),
    ("time,failed,removed|10,2,0|20,3,1|30,4,10", READOUT),
    ("hours,survivors,failures|10,18,2|20,15,3|30,10,4", READOUT),
    ("hours,units,cum_fail|10,9,2|20,9,5", units((-INF, 10, 2), (10, 20, 3), (20, INF, 4))),
    ("age,remission|37,5|54,8|41,12+|60,20+", SUSPENDED),
    ("Claim,Paid|7001,5|7002,8", units((5, 5), (8, 8))),
    ("loss,excess|700,500|900,250|4000,500", ENTERED),
    ("loss,Ded amt|700,500|900,250|4000,500", ENTERED),
]


@pytest.mark.parametrize(("content", "expected"), DOUBTFUL, ids=lambda x: str(x)[:25])
def test_following_the_first_advice_gives_the_right_rows(read, content, expected):
    with pytest.raises(ValueError, match="Use --") as refused:
        read(content)
    advice = re.findall(r'Use (--[\w-]+ (?:"[^"]*"|\w+))', str(refused.value))
    assert read(content, " ".join(advice)) == expected


def test_all_doubts_come_in_one_message(read):
    content = "hours,broke,Lot status,wt|5,1,a,2|8,1,b,3|12,0,a,4"
    with pytest.raises(ValueError, match=r"(?s)3 things.*broke.*Lot status.*wt"):
        read(content)
    assert read(content, '--event broke --count wt --ignore "Lot status"') == COUNTED


def test_a_table_of_counts_can_mean_three_things(read):
    table = "time,n.risk,n.event|5,9,2|8,7,3"
    with pytest.raises(ValueError, match="--layout tallies if the times are exact"):
        read(table)
    assert read(table, "--layout tallies") == units((5, 5, 2), (8, 8, 3), (8, INF, 4))
    assert read(table, "--layout readout") == units((-INF, 5, 2), (5, 8, 3), (8, INF, 4))
    once = units((-INF, 5, 2), (5, INF, 7), (-INF, 8, 3), (8, INF, 4))
    assert read(table, "--layout one_shot") == once


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("a,b|5,12|8,20", "--layout two_columns --time a --censored b", SUSPENDED),
        ("a,b,c|10,20,2|20,18,3|30,14,4", "--layout readout --time a --count b --event c", READOUT),
        ("a,b,status|0,10,F|10,20,F|25,25,F|20,30,S", "--time b --lower a", INSPECTED),
        ("time,status|5,dead|8,dead|12,left|20,alive", "--failed dead", SUSPENDED),
    ],
)
def test_flags_name_the_columns_of_any_layout(read, content, flags, expected):
    assert read(content, flags) == expected


def test_the_command_offers_every_layout():
    assert all(name in censim("fit", "--help").out for name in LAYOUTS)


def test_a_column_that_never_exceeds_the_time_is_named_with_the_result(tmp_path):
    since = np.random.default_rng(0).uniform(0, 50, 20).round()
    pd.DataFrame({"time": since + np.arange(1, 21), "v2": since}).to_csv(path := tmp_path / "a.csv")
    shown = censim("fit", path, "--family", "weibull").out
    assert re.search(r"Warning: column 3 \('v2'\) was left out", shown)
    assert f"line 2: exactly {since[0] + 1:g}" in shown
    assert "--entry v2" in fitted(path)["reading"]["warnings"][-1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,units,fail|5,9,2|8,7,NA|9,6,3", "line 3, column 3 .* missing"),
        ("value|ND|2|3", "line 2, column 1 .* needs its limit"),
        ("lower,upper|1,2|inf,5", "line 3, column 1 .*lower bound"),
        ("time,status|5+,F|8,F", "line 2, column 1 .* marked as censored"),
        ("time,status|5,dead|8,alive|12,left", "line 4, column 2"),
        ("time,status|5,Interval|8,Right", "interval censoring"),
        ("failures,count,suspensions|5,2,7|,3,9", "line 3, column 1 .* missing"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_a_cell_that_overflows_a_duration(tmp_path):
    book = openpyxl.Workbook()
    for value in ("time", 1, 3e9):
        book.active.append([value])
    book.active["A3"].number_format = "[h]:mm:ss"
    book.save(path := tmp_path / "long.xlsx")
    assert "duration" in censim("fit", path, "--family", "weibull", status=2).err
