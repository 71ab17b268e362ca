"""Files as people save them give the clean file's rows, or an error that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from pipeline.datafile import sheet
from pipeline.datafile.names import ColumnFlags
from pipeline.datafile.reader import read_data

CLEAN = "time,event,count\n0.5,1,2\n12,0,1\n1234.25,1,1500\n20000,0,3\n"
ROWS = [[0.5, 0.5, 2], [12, np.inf, 1], [1234.25, 1234.25, 1500], [20000, np.inf, 3]]
FRAME = pd.read_csv(io.StringIO(CLEAN))


@pytest.fixture
def read(tmp_path):
    def rows(content, ignore=(), failed=None, decimal=None, sheet=None, **columns):
        (path := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        file = read_data(
            str(path), ColumnFlags(columns, ignore), failed=failed, decimal=decimal, sheet=sheet
        )
        rows.notes = " ".join(file.notes)
        return np.column_stack([file.data.lower, file.data.upper, file.data.count]).tolist()

    return rows


def with_status(name, failed, censored):
    return (
        FRAME.assign(event=[failed, censored] * 2)
        .rename(columns={"event": name})
        .to_csv(index=False)
    )


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": f"Essai n° 4, été\n{CLEAN}".encode("cp1252"),
    "code page with spaced thousands": "time;event;count\n0,5;1;2\n12;0;1\n1\xa0234,25;1;1\xa0500\n20\xa0000;0;3".encode(
        "cp1252"
    ),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "semicolons with points": CLEAN.replace(",", ";"),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": 'time,event,count\n0.5,1,2\n12,0,1\n"1,234.25",1,"1,500"\n"20,000",0,3',
    "european thousands": "time;event;count\n0,5;1;2\n12;0;1\n1.234,25;1;1.500\n20.000;0;3",
    "spaced thousands": "time;event;count\n0,5;1;2\n12;0;1\n1\xa0234,25;1;1 500\n20'000;0;3",
    "quoted decimal commas": 'time,event,count\n"0,5",1,2\n12,0,1\n"1234,25",1,1500\n20000,0,3',
    "aligned": FRAME.to_string(index=False),
    "aligned with a unit": FRAME.rename(columns={"time": "Time (h)"}).to_string(index=False),
    "a row of units": CLEAN.replace("count\n", "count\n(h),-,\n"),
    "stated with a dash": with_status("Status [1-censored]", 0, 1),
    "fatigue words": with_status("status", "broke", "run-out"),
    "case and spaces": CLEAN.replace("time,event,count", " HOURS , Status,Qty ").replace(
        ",", " , "
    ),
    "units": CLEAN.replace("time,event,count", "Duration (days),event,Quantity"),
    "title and empty rows": "Failure times\nExported:,2024\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title like a name": "Time\n" + CLEAN,
    "comment": CLEAN.replace("12,0", "# rig moved\n12,0"),
    "extra columns": FRAME.assign(age=[3, 4, 5, 6], sex=[1, 2, 2, 1], note="a; b, c").to_csv(),
    "true and false": with_status("event", "TRUE", "FALSE"),
    "t and f": with_status("status", "T", "F"),
    "r's two and one": with_status("status", 2, 1),
    "f and s": with_status("Status", "F", "S"),
    "f and c under censored": with_status("censored", "f", "C"),
    "words under an unsure name": with_status("cens", "Failed", "Suspended"),
    "censored": with_status("censored", 0, 1),
    "censored true": with_status("Is Censored", False, True),
    "stated coding": with_status("Status (1=censored)", 0, 1),
    "stated in full": with_status("cens (0 = failed; 1 = suspended)", 0, 1),
    "stated as yes": with_status("Censored (0=yes)", 1, 0),
    **{
        name: with_status(name, 0, 1)
        for name in (
            "Status (censored=1)",
            "Status (failed = 0)",
            "Event (0 for failure)",
            "Status (1 if right censored)",
            "Status (1 means censored)",
            "Status (0 failed / 1 censored)",
            "Censored (1/0)",
        )
    },
    "stated words first": with_status("Status (dead=1 alive=2)", 1, 2),
    "stated for true": with_status("Status (TRUE=censored)", False, True),
    "a title that agrees": "Status: 1 = failed\n" + CLEAN,
    "savetxt": "# Rig 4\n# " + CLEAN.replace(",", " ").replace("12 0", "# rig moved\n12 0"),
    "a row commented out": CLEAN.replace(",", " ").replace("0.5", "# 7 1 1\n0.5"),
    "stated with a sign": with_status("Status (-1=censored)", 1, -1),
    "numbered under #": FRAME.to_csv(sep=" ", index_label="#"),
    "r's write.table": '"time" "event" "count"\n"1" 0.5 1 2\n"2" 12 0 1\n"3" 1234.25 1 1500\n"4" 20000 0 3',
    "text beside": FRAME.assign(units="h", start="2020-01-01", note="two\nlines").to_csv(
        index=False
    ),
    "floats": with_status("event", 1.0, 0.0),
    "bounds": "left,right,count\n0.5,0.5,2\n12,NA,1\n1234.25,1234.25,1500\n20000,Inf,3",
    "xlsx": workbook(notes=pd.DataFrame({"about": ["a test"]}), data=FRAME),
    "parquet": FRAME.astype({"event": bool}).set_axis([7, 3, 9, 1]).to_parquet(),
}


@pytest.mark.parametrize("variant", SAME)
def test_gives_the_clean_files_rows(read, variant):
    assert read(SAME[variant]) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n8.01\n1200\n",
        "hours\n1,5\n8,01\n1200",
        "1,5\n8,01\n1200,0",
        "Rig 4\n\nbreakdown\n1.5\n8.01\n1,200.0",
        "Time to failure\n1.5\n8.01\n1 200",
    ],
)
def test_a_bare_column(read, content):
    assert read(content) == [[x, x, 1] for x in (1.5, 8.01, 1200)]
    assert "every row is a failure" in read.notes


def test_open_ends(read):
    assert read("lower,upper\n,5\n-Inf,6\nNA,7\n8,\n9,inf\n10") == [
        *([-np.inf, x, 1] for x in (5, 6, 7)),
        *([x, np.inf, 1] for x in (8, 9, 10)),
    ]


def test_the_numbers_of_the_classes_are_not_their_counts(read):
    assert read("class,lower,upper\n1,0,5\n2,5,9") == [[0, 5, 1], [5, 9, 1]]


def test_what_is_left_out_is_said(read):
    read(SAME["extra columns"])
    assert "ignored column 1, column 5 ('age'), column 6 ('sex')" in read.notes
    read(SAME["title and empty rows"])
    assert "skipped line 1" in read.notes


AMBIGUOUS = [
    (with_status("cens", 1, 0), "--failed VALUE", {"event": "cens"}),
    (with_status("censor", 0, 1), "--failed VALUE", {"failed": "0"}),
    (with_status("censored", 1, 2), "--failed VALUE", {"failed": "1"}),
    (with_status("flag", 0, 1), "column 2 ('flag') looks like the status", {"censored": "flag"}),
    (with_status("status", "worn", "ok"), "line 2, column 2 ('status')", {"failed": "Worn"}),
    (CLEAN.replace("count", "weight"), "--count", {"count": "weight"}),
    (CLEAN.replace("time", "zeit"), "--time zeit", {"time": "Zeit"}),
    (CLEAN.partition("\n")[2], "no header", {"time": "1", "event": "2", "count": "3"}),
    (FRAME.assign(duration=1).to_csv(index=False), "Name one with --time", {"time": "time"}),
    (
        FRAME.assign(censored=1).to_csv(index=False),
        "--event or --censored",
        {"ignore": ["censored"]},
    ),
    (
        with_status("result", "Broken", "OK"),
        "looks like the status",
        {"event": "result", "failed": "broken"},
    ),
    (with_status("failed", 2, 1), "looks like a count", {"failed": "2"}),
    (with_status("status", "F", ""), "If a blank means censored", {"failed": "F"}),
    (with_status("Ausfall", "ja", "nein"), "looks like the status", {"event": "Ausfall"}),
    (
        with_status("Mode", "wear", "none"),
        "looks like the status",
        {"censored": "mode", "failed": "wear"},
    ),
    (
        with_status("Notes", "", "still running"),
        "looks like the status",
        {"event": "notes", "failed": ""},
    ),
    (CLEAN.replace("time", "Durée").encode("cp1252"), "Durée", {"time": "durée"}),
    (CLEAN.replace("time", "Время").encode("cp1251"), "Use --time", {"time": "Время"}),
    (
        FRAME.rename(columns={"time": "test time"}).assign(age=50).to_csv(index=False),
        "('test time') looks like the time",
        {"time": "test time"},
    ),
    (with_status("failures", 2, 1), "looks like a count", {"failed": "2"}),
    (
        FRAME.rename(columns={"time": "hours"}).assign(**{"T (C)": 80}).to_csv(index=False),
        "--time",
        {"time": "hours"},
    ),
    (with_status("Status (0 worn / 1 fine)", 0, 1), "--failed VALUE", {"failed": "0"}),
    (with_status("Status (1 = not failed)", 0, 1), "--failed VALUE", {"failed": "0"}),
    (with_status("Censored (1 = no failure)", 0, 1), "--failed VALUE", {"failed": "0"}),
    ("1 = censored; 0 = failed\n" + with_status("status", 0, 1), "the title", {"failed": "0"}),
    (with_status("mark", "", "+"), "looks like the status", {"event": "mark", "failed": ""}),
    (with_status("note", "", "Did not fail"), "the status", {"event": "note", "failed": ""}),
    (
        FRAME.assign(interval_censored=[1, 0, 0, 0]).to_csv(index=False),
        "interval censoring",
        {"ignore": ["interval_censored"]},
    ),
    (
        CLEAN.replace("time,event,count", "a,b,c").replace(",", "  "),
        "its columns are a, b, c",
        {"time": "1", "event": "2", "count": "3"},
    ),
    (workbook(a=FRAME, b=FRAME), "--sheet", {"sheet": "B"}),
]


@pytest.mark.parametrize(("content", "words", "flags"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, words, flags):
    with pytest.raises(InputError) as refused:
        read(content)
    assert words in str(refused.value)
    assert read(content, **flags) == ROWS


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.25), (",", 1250)])
@pytest.mark.parametrize("content", ["time;event\n1.250;1\n900;1", "time\ttemp\n1.250\t20,5"])
def test_a_mark_that_could_be_either_needs_a_flag(read, content, decimal, value):
    with pytest.raises(InputError, match=r"line 2, column 1 .*--decimal"):
        read(content)
    assert read(content, decimal=decimal)[0][0] == value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("12,", "1O,"), "line 3, column 1 ('time'): '1O' is not a number"),
        ("\n\n" + CLEAN.replace("12,", ","), "line 5, column 1"),
        (CLEAN.replace("12,", "inf,"), "line 3, column 1"),
        (CLEAN.replace("12,0", "12,"), "line 3, column 2 ('event'): the status is missing"),
        (CLEAN.replace("20000,0", "20000,2"), "line 5, column 2"),
        (CLEAN.replace("0,3", "0,-3"), "line 5, column 3"),
        (CLEAN.replace("0,3", "0,2.5"), "not a whole number"),
        (CLEAN.replace("1234.25", "1,234.25"), "line 4, column 4: there are more values"),
        (CLEAN.replace("12,", '"12,'), "line 3: a quotation mark"),
        (CLEAN + "Total,,1506", "line 6, column 1"),
        ("time;event\n1,5;1\n2.25;1", "line 3, column 1"),
        ("12x\n13\n14", "line 1, column 1"),
        ("NA\n13\n14", "line 1, column 1"),
        ("time\n12,1\n13,0\n14,1", "line 2, column 2"),
        ("12,1\n13,0\n14,1", "no header"),
        ("lower,upper\n3,2", "line 2, column 1"),
        ("id,lower,upper\n1,2,3\n2,,", "line 3, column 2 ('lower'): both bounds"),
        ("lower,upper,status\n2,3,1", "--ignore"),
        ("time,entry\n2,3", "line 2, column 2"),
        ('time,status,note\n5,1,"a\n8,1,b\n9,0,"c"\n12,1,d', "line 2: a quotation mark"),
        ("left  right\n1     5\n      8\n4     6", "line 3: spaces cannot show"),
        ("100 200\n300 400\n500 600", "no header"),
        ("time,code\n5,1\n6,0\n7,2\n8,1", "looks like the status"),
        ("N,time\n1,5\n2,6\n3,9", "row numbers"),
        ("start,stop,count\n0,10,5\n10,20,7", "looks like the entry"),
        ("time,Frequency (Hz)\n5,50\n6,60", "looks like the count"),
        (
            workbook(a=pd.DataFrame({"lower": [1, 3], "upper": [2, "#DIV/0!"]})),
            "line 5, column 3 ('upper'): '#DIV/0!'",
        ),
        (workbook(a=pd.DataFrame({"time": [1, "=1+1", 4]})), "line 5, column 2 ('time'): '=1+1'"),
        (workbook(a=pd.DataFrame({"time": ["6.700", "12.200"]})), "--decimal"),
        ("lower,upper,claims\n0,100,5\n100,200,9\n200,,3", "('claims') looks like the count"),
        ("unit,hours\n1,5\n2,8\nTotal,13", "line 4, column 1 ('unit'): 'Total'"),
        ("loss,limit\n500,1000\n1000,1000", "policy limit"),
        ("time,event\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 255)), "not a text file"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (b"PAR1 broken", "not a readable Parquet"),
    ],
    # A workbook holds the time, and every test process must come to the same names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[-24:],
)
def test_a_bad_value_gets_its_line_and_column(read, content, words):
    with pytest.raises(InputError) as refused:
        read(content)
    assert words in str(refused.value)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheet.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200,000,000 bytes"):
        read_data(str(path), ColumnFlags())
