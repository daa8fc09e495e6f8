"""A whole study in the browser."""

import io
import re
import shutil

from openpyxl import load_workbook

from tests.console.browsing import (
    button,
    choose_the_train,
    download,
    expect,
    field,
    photograph,
    visit,
)
from tests.findings.conftest import measured_study  # noqa: F401

GROUP = "<b id=markup>drug"


def look(page, name):
    photograph(page, f"study-{name}")
    assert page.evaluate("document.documentElement.scrollWidth") == 1366
    assert page.locator("#markup").count() == 0


def mark_while_measuring(page, console):
    choose_the_train(page, console)
    field(page, "Name").fill("live")
    field(page, "Repetitions").fill("500")
    field(page, "Scans in each").fill("2")
    button(page, "Start").click()
    expect(page.get_by_test_id("caption")).to_contain_text("The run on live")
    button(page, "Mark").click()
    field(page, "What happens").fill("buffer in")
    look(page, "mark")
    button(page, "Mark now").click()
    expect(page.get_by_text(re.compile("Marked .* repetition"))).to_be_visible()
    button(page, "Abort").click()
    expect(page.get_by_test_id("outcome")).to_be_visible()


def follow_the_wash_in(page, console):
    visit(page, f"{console.address}/run?name=wash-in")
    button(page, "Time course and marks").click()
    finding = page.get_by_test_id("finding")
    expect(finding).to_contain_text("The change shows from repetition 6")
    field(page, "What happened").fill(GROUP)
    field(page, "Before repetition").fill("5")
    button(page, "Add the mark").click()
    expect(finding).to_contain_text("against the baseline (1-4)")
    look(page, "course")
    field(page, "What happened").fill("a slip")
    button(page, "Add the mark").dblclick()
    expect(button(page, "Withdraw")).to_have_count(2)
    button(page, "Withdraw").first.dblclick()
    look(page, "withdraw")
    button(page, "Withdraw it").dblclick()
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.get_by_test_id("marks")).to_have_text(
        re.compile(r"^After repetition 10: a slip\s*Withdraw$")
    )


def compare_the_groups(page, console):
    visit(page, f"{console.address}/groups")
    finding = page.get_by_test_id("finding")
    button(page, "Compare").click()
    expect(finding).to_contain_text("at least two groups")
    for index, kind in enumerate(("control", "treated")):
        field(page.get_by_test_id("group").nth(index), "Runs").click()
        for number in (1, 2, 3):
            page.get_by_role("option", name=f"{kind}-{number}").click()
        page.keyboard.press("Escape")
        expect(page.get_by_role("option")).to_have_count(0)
    field(page, "Name").last.fill(" ")
    button(page, "Compare").click()
    expect(finding).to_contain_text("Group 2 has no name")
    field(page, "Name").last.fill(GROUP)
    button(page, "Compare").click()
    expect(finding).to_contain_text(f"D_inst is lower in {GROUP} than in control (3 against 3")
    button(page, "Figure settings").click()
    field(page, "Title").fill("For the paper")
    field(page, "Size (cm)").fill("28, 10")
    button(page, "Redraw").click()
    expect(button(page, "Redraw")).to_be_hidden()
    look(page, "groups")
    assert b"For the paper" in download(page, "Figure (SVG)")
    report = download(page, "Report (HTML)").decode("utf-8")

    button(page, "Add a group").click()
    page.get_by_text("Analyse all with other settings").click()
    field(page, "T2 (ms)").fill("70")
    page.get_by_text("Analyse all with other settings").click()
    expect(page.get_by_test_id("in-force")).to_contain_text("T2 (ms): 70")
    expect(finding).to_contain_text("The form has changed")
    expect(button(page, "Download")).to_have_count(0)
    look(page, "changed")
    button(page, "Remove").first.click()
    button(page, "Remove it").click()
    expect(page.get_by_test_id("group")).to_have_count(2)
    expect(field(page, "Name").first).to_have_value(GROUP)

    page.set_content(report)
    expect(page.get_by_text(re.compile("the unit was the sample"))).to_be_visible()
    photograph(page, "study-report", full_page=True)


def save_the_table(page, console):
    visit(page, f"{console.address}/runs")
    field(page, "Until").fill("2001-01-01")
    expect(page.get_by_text("No run to show.")).to_be_visible()
    field(page, "Until").fill("")
    for name in ("wash-in", "control-1"):
        page.get_by_role("row").filter(has_text=name).get_by_role("checkbox").click()
    button(page, "Against temperature").click()
    expect(page.get_by_alt_text("against temperature")).to_be_visible()
    look(page, "temperature")
    button(page, "Close").click()
    field(page, "Search").fill("live")
    expect(page.get_by_role("row")).to_have_count(2)
    look(page, "table")
    button(page, "Table").click()
    with page.expect_download() as started:
        page.get_by_text("Workbook").click()
    header, row = load_workbook(io.BytesIO(started.value.path().read_bytes())).active.values
    assert row[header.index("marks")] == "buffer in"


def test_a_whole_study(measured_study, running_console, window, tmp_path):  # noqa: F811
    shutil.copytree(measured_study, tmp_path / "data")
    with running_console(tmp_path, "--emulate", "yeast2", "--real-time") as console:
        for part in (mark_while_measuring, follow_the_wash_in, compare_the_groups, save_the_table):
            page = window.new_page()
            part(page, console)
            page.close()
