"""Files that other programs wrote: each is read, or is named for what it is."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from bayes_rded import InputError, Panel

NAMES = {"unit": "site", "time": "t", "response": "y"}


@pytest.fixture
def frame():
    keys = pd.MultiIndex.from_product([["01", "02", "03"], range(8)], names=["site", "t"])
    y, tv, radio = np.random.default_rng(0).normal(50, 9, (3, 24)).round(1)
    return keys.to_frame(index=False).assign(y=y, tv=tv, radio=radio)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def rows_of(path, **options):
    return Panel.from_file(path, **NAMES | options).to_frame().to_numpy().tolist()


def test_stata_codes_may_share_a_label(frame, path):
    coded = frame.assign(site=frame.site.astype(int), offer=np.arange(24) % 3)
    labels = {"site": {1: "Ash", 2: "Ash", 3: "Elm"}, "offer": {0: "no", 1: "mail", 2: "mail"}}
    coded.to_stata(path, write_index=False, value_labels=labels)
    panel = Panel.from_file(path, **NAMES)
    assert (panel.units, panel.levels) == (("Ash (1)", "Ash (2)", "Elm"), {"offer": ("mail", "no")})
    assert panel.response.ravel().tolist() == frame.y.tolist()
    assert "codes of 'offer' are labelled 'mail'" in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800") + bytes(99), "a SAS file"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!" + b"0" * 30, "SAS transport"),
        (b"\xd0\xcf\x11\xe0" + bytes(999) + "EncryptedPackage".encode("utf-16-le"), "password"),
        (b"\x03\x7c\x01\x01" + bytes(24) + b"SITE\xe9", "binary format"),
    ],
)
def test_a_file_that_is_not_read_is_named_for_what_it_is(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        rows_of(path)
    assert not any(wrong in str(refusal.value) for wrong in ("--encoding", "xlrd", "damaged"))


@pytest.mark.parametrize("word", ["PAR1", "FEA1", "ARROW1", "BZh", "RDX"])
def test_a_heading_may_look_like_another_format_s_mark(frame, path, word):
    frame.rename(columns={"site": word}).to_csv(path, index=False)
    assert rows_of(path, unit=word) == frame.to_numpy().tolist()


def test_a_strict_workbook_is_read(frame, path):
    frame.to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as strict:
        for name in source.namelist():
            part = (
                source.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            )
            for kind in ("spreadsheetml", "officeDocument", "drawingml"):
                old = f"schemas.openxmlformats.org/{kind}/2006"
                part = part.replace(old, f"purl.oclc.org/ooxml/{kind}")
            strict.writestr(name, part)
    assert rows_of(path) == frame.to_numpy().tolist()


def test_a_folder_of_parquet_parts_is_one_table(frame, path):
    for site, rows in frame.rename_axis("__null_dask_index__").groupby("site"):
        (path / f"site={site}").mkdir(parents=True)
        rows.drop(columns="site").to_parquet(path / f"site={site}/part.0.parquet", index=True)
    (path / "_SUCCESS").touch()
    assert rows_of(path) == frame.to_numpy().tolist()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"holds notes\.txt"):
        rows_of(path)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("header", "drivers"),
    [
        (["site,t,y,Media,", ",,,tv,radio"], ("tv", "radio")),
        (["Report,,,,", "site,t,y,Media,Media", ",,,tv,radio"], ("tv", "radio")),
        (["site,t,Outcome,Media,", ",,y,tv,radio"], ("tv", "radio")),
        (["site,,,Media,", ",t,y,tv,radio"], ("tv", "radio")),
        ([",,,Media,", "site,t,y,tv,radio"], ("tv", "radio")),
        (["site,t,y,tv,radio", ",,,,"], ("tv", "radio")),
        (["site,t,y,tv,radio", ",,EUR,minutes,spots"], ("tv", "radio")),
        (["site,t,Sales,,Ads", ",,y,cost,cost"], ("Sales cost", "Ads cost")),
    ],
)
def test_a_header_may_take_several_rows(frame, path, kind, header, drivers):
    lines = [*header, *frame.to_csv(index=False, header=False).split()]
    path.write_text("\n".join(lines))
    if kind == "xlsx":
        book = Workbook()
        for line in lines:
            book.active.append([cell or None for cell in line.split(",")])
        book.save(path)
    assert Panel.from_file(path, **NAMES).covariate_names == drivers
    assert rows_of(path) == frame.to_numpy().tolist()


def test_a_field_that_is_too_long_is_refused_with_the_limit(path):
    path.write_text(f"site,t,y\na,1,{'9' * 200_000}\n")
    with pytest.raises(InputError, match="131,072 characters"):
        rows_of(path)
