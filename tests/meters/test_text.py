"""However a table is saved as text, it gives the readings of the clean file."""

import random

import numpy as np
import pytest

from nilmtk_lbm import LBMError
from nilmtk_lbm.meters import source


def lines_edited(edit):
    return lambda text: "\n".join(edit(text.splitlines())) + "\n"


def each_line(edit):
    return lines_edited(lambda lines: map(edit, lines))


def under_header(line):
    return lines_edited(lambda lines: [lines[0], line, *lines[1:]])


FORMS = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: f"Zähler Küche\n{text}".encode("cp1252"),
    "full-width digits": lambda text: text.replace("5", "５"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "capitals": str.upper,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: text.replace(",", "    "),
    "space after comma": lambda text: text.replace(",", ", "),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator in rows only": lambda text: text.replace("\n", ",\n").replace("mains,", "mains"),
    "empty first column": each_line(lambda line: "," + line),
    "value first": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "row numbers": lines_edited(lambda lines: [f"{n - 1 if n else ''},{x}" for n, x in enumerate(lines)]),
    "row numbers from R": lines_edited(lambda x: [x[0], *(f"{n},{x[n]}" for n in range(1, len(x)))]),
    "empty notes": lambda text: text.replace("\n", ",\n").replace("mains,", "notes").replace("p,", "p,W,"),
    "titles": lambda text: f"Energy export, meter 12345\nFrom,2024-01-13,To,2024-01-14\n\n{text}",
    "dated title": lambda text: f"2024-02-01,exported\n{text}",
    "title without header": lambda text: "My meter\n" + text.split("\n", 1)[1],
    "comments": lambda text: f"# made 2024-02-01\n# {text}# the end\n",
    "no header": lambda text: text.split("\n", 1)[1],
    "numbers for names": lambda text: text.replace("timestamp,mains", "0,1"),
    "empty units row": under_header(",-"),
    "empty rows": lambda text: text.replace("\n", "\n\n", 7).replace("5\n", "5\n,\n  \n"),
    "totals line": lambda text: text + "Total,98765.5\nMean,411\nPrinted 2024-02-01\n",
    "totals without a label": lambda text: text + ",98765.5\n",
    "totals first": under_header("Total,98765.5"),
    "cut off mid-time": lambda text: text + "2024-01-1",
    "power cut": lambda text: text.replace("\n2024-01-14 00:30", "\n\0\0\0\0002024-01-14 00:30"),
    "newest first": lines_edited(lambda lines: [lines[0], *lines[:0:-1]]),
    "shuffled": lines_edited(lambda lines: [lines[0], *random.Random(0).sample(lines[1:], len(lines) - 1)]),
    "repeated rows": lines_edited(lambda lines: lines + lines[100:130]),
    "two exports joined": lambda text: text + "\ufeff" + text,
    "note over two lines": lambda text: text.replace("mains", "mains,note").replace("5\n", '5,"a\nb"\n', 2),
    "stray quote": lambda text: text.replace("mains", "mains,note").replace("5\n", '5,"a\n', 2),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_readings(sample, form):
    home = sample.home()
    sample.check(sample.read(FORMS[form](sample.text(home))), home)


@pytest.mark.parametrize("form", ["utf-16", "windows line ends", "full-width digits", "totals line"])
def test_chunks_may_end_anywhere(sample, monkeypatch, form):
    monkeypatch.setattr(source, "_CHUNK", 501)
    home = sample.home()
    sample.check(sample.read(FORMS[form](sample.text(home))), home)


def swapped(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBERS = {
    "thousands commas": (",", lambda value: f'"{value:,.2f}"'),
    "thousands points": (";", lambda value: swapped(f"{value:,.2f}")),
    "thousands spaces": (";", lambda value: f"{value:,.2f}".replace(",", " ").replace(".", ",")),
    "narrow spaces": (";", lambda value: f"{value:,.2f}".replace(",", "\u202f").replace(".", ",")),
    "apostrophes": (";", lambda value: f"{value:,.2f}".replace(",", "\u2019")),
    "quoted decimal comma": (",", lambda value: '"' + swapped(str(value)) + '"'),
    "three decimals": (",", lambda value: f"{value:.3f}"),
    "exponent": (",", lambda value: f"{value:.6E}"),
    "plus sign": (",", lambda value: f"+{value}"),
    "unit in each cell": (",", lambda value: f"{value} W"),
    "mixed units": (",", lambda value: f"{value}W" if value < 1000 else f"{value / 1000} kW"),
}


@pytest.mark.parametrize("form", NUMBERS)
def test_number_form(sample, form):
    separator, number = NUMBERS[form]
    home = sample.home()
    sample.check(
        sample.read(sample.text(home, f"time{separator}mains", number=number, separator=separator)), home
    )


@pytest.mark.parametrize("mark", [",", "."])
def test_thousands_in_whole_numbers_are_told_by_the_other_readings(sample, mark):
    home = sample.home().round()
    meter = sample.read(
        sample.text(home, "time;W", number=lambda v: f"{v:,.0f}".replace(",", mark), separator=";")
    )
    sample.check(meter, home)
    assert sample.noted(meter, "marks thousands")


def test_a_mark_that_could_be_either_asks_for_the_flag(sample):
    home = sample.home().round() + 1000
    text = sample.text(home, "time;mains", number=lambda value: f"{value:,.0f}", separator=";")
    with pytest.raises(LBMError, match=r"'3,\d{3}' on line 2.*--decimal"):
        sample.read(text)
    sample.check(sample.read(text, decimal="point"), home)
    sample.check(sample.read(text, decimal=",", unit="kW"), home)


@pytest.mark.parametrize("mark", [",", "."])
def test_kilowatts_with_three_decimals_are_not_thousands(sample, mark):
    home = sample.home().round() + 1000
    text = sample.text(home / 1000, "time;kW", number=lambda v: f"{v:.3f}".replace(".", mark), separator=";")
    sample.check(sample.read(text), home)


def test_a_decimal_flag_that_the_file_contradicts_is_refused(sample):
    with pytest.raises(LBMError, match="does not fit --decimal"):
        sample.read(sample.text(sample.home()), decimal=",")


def test_unquoted_commas_in_numbers_are_not_cut_off(sample):
    with pytest.raises(LBMError, match="Line 2 has more cells"):
        sample.read(sample.text(sample.home(), number=lambda value: f"{value:,}"))


@pytest.mark.parametrize("cell", ["", "NaN", "null", "n/a", "-", "#DIV/0!", "inf", "about 200", "1e999"])
def test_a_cell_without_a_number_is_a_gap(sample, cell):
    home = sample.home()
    home.iloc[50] = np.nan
    meter = sample.read(sample.text(home).replace("nan", cell))
    sample.check(meter, home)
    assert [(gap.left, gap.right) for gap in meter.gaps] == [(home.index[50], home.index[51])]
    assert sample.noted(meter, "'about 200' on line 52") == (cell == "about 200")


def test_many_unreadable_cells_are_refused(sample):
    with pytest.raises(LBMError, match=r"on line \d+, one of \d+ cells"):
        sample.read(sample.text(sample.home()).replace(".25\n", ".25 (estimated)\n"))


def test_units_row(sample):
    home = sample.home()
    sample.check(sample.read(sample.text(home / 1000, "time,power\nyyyy-mm-dd hh:mm:ss,kW")), home)


def test_named_encoding(sample):
    home = sample.home()
    content = sample.text(home / 1000, "Время,Мощность (кВт)").encode("cp1251")
    sample.check(sample.read(content, encoding="cp1251"), home)
    with pytest.raises(LBMError, match="--encoding"):
        sample.read(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("timestamp,mains\n", "no rows of readings"),
        ("timestamp,mains\n2024-01-13 10:00,200\n", "one time only"),
        ("timestamp,mains\n2024-01-13 10:00,\n2024-01-13 10:01,\n", "readings is empty"),
        ("0,200\n10,210\n20,205\n", "needs a date and time"),
        (bytes(range(256)) * 4, "No rows with a time"),
    ],
)
def test_no_table(sample, content, cause):
    with pytest.raises(LBMError, match=f"meter.csv: .*{cause}"):
        sample.read(content)
