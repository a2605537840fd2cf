from bayes_rded.cli.main import main

COLUMNS = ["--unit", "site", "--time", "day", "--response", "x"]


def test_a_short_file_is_reported_on_and_written_as_read(tmp_path, capsys):
    data, out = tmp_path / "a.csv", tmp_path / "clean.csv"
    data.write_text("site;day;x\nb;14.04.2020;2,5\na;14.04.2020;.\na;13.04.2020;1\n")
    assert main(["check", str(data), *COLUMNS, "--out", str(out)]) == 0
    assert out.read_text() == "site,day,x\na,2020-04-13,1.0\na,2020-04-14,\nb,2020-04-14,2.5\n"
    assert "window     none" in capsys.readouterr().out


def test_the_window_and_a_lone_unit_are_reported(tmp_path, capsys):
    data = tmp_path / "a.csv"
    data.write_text("site,day,x\n" + "".join(f"a,{t},{t * t}\n" for t in range(40)))
    assert main(["check", str(data), *COLUMNS, "--history", "3", "--max-lag", "2"]) == 0
    report = capsys.readouterr().out
    assert "3 to 38" in report and "too few" in report
    assert main(["check", str(data), *COLUMNS, "--out", str(data)]) == 2
