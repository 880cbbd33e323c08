"""From an empty folder to a report, in Chromium. The studio's server is tested without a browser in tests/studio."""

import re
import signal
from urllib.parse import urlsplit

import openpyxl
import pytest

from cellwright.report.wording import rounded
from tests.processes import start

pytestmark = [pytest.mark.browser, pytest.mark.server]

HOSTILE = "<script>alert(1)</script>"
SHEET = f"""\
Thing,Nr,Where,Lasts
Shaft,10,Saw,0.05
Shaft,20,Lathe,0.2
Shaft,30,{HOSTILE},0.1
Pin,10,Saw,0.02
Pin,20,Lathe,0.1
Bracket,10,Mill,0.15
Bracket,20,Lathe,0.1
"""
DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "export.csv"));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""
# It only ends a hang: a first run compiles its searches.
PATIENCE = 600_000


@pytest.fixture
def page(browser, tmp_path, store):
    """The studio of an empty folder. Fails on any console error, dialog or request to another address."""
    with start("studio", tmp_path / "shop", "--no-browser", "--store", store) as server:
        try:
            address, faults = server.stdout.readline().strip(), []
            context = browser.new_context(viewport={"width": 1366, "height": 768})
            context.set_default_timeout(PATIENCE)
            context.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
            context.on("weberror", lambda error: faults.append(error.error))
            context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            context.on("request", lambda r: urlsplit(r.url).netloc == urlsplit(address).netloc or faults.append(r.url))
            opened = context.new_page()
            opened.goto(address)
            yield opened
            context.close()
        finally:
            server.send_signal(signal.SIGTERM)
        assert "Traceback" not in server.stderr.read()
    assert not faults


def settled(page):
    """The travel that is shown, once the server has drawn the floor as it is."""
    page.wait_for_selector("#floor-view:not([aria-busy]) #canvas:not(.pending) .units")
    return page.inner_text("#figures .travel")


def place(page, unit):
    box = page.locator(f'#drawing .units [data-name="{unit}"]').bounding_box()
    return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)


def choose(page, label, value):
    with page.expect_response("**/api/plant?"):
        page.get_by_label(label, exact=True).select_option(value)
    page.wait_for_selector("body:not(.reading)")


def test_from_an_empty_folder_to_a_report(page, tmp_path, cli):
    page.get_by_text("Drop your spreadsheets here").wait_for()
    page.evaluate(DROP, SHEET)
    page.get_by_text("Still needed: part, step, machine").wait_for()
    assert page.is_disabled("#run")
    for header, column in (("Thing", "part"), ("Nr", "step"), ("Where", "machine"), ("Lasts", "run_time")):
        choose(page, f"Column {header}", column)
    choose(page, "Unit of Lasts", "hours")
    understood = page.locator("figure", has_text="Understood as routings").locator("tbody tr")
    assert understood.nth(2).locator("td").all_inner_texts() == ["4", "Shaft", "30", HOSTILE, "6"]

    page.get_by_role("link", name="Settings").click()
    page.get_by_label("Clearance").fill("-1")
    page.keyboard.press("Tab")
    page.get_by_text("Not saved. Setting layout.clearance cannot be").wait_for()
    page.get_by_label("Clearance").fill("1.5")
    page.click("#run")
    page.get_by_role("link", name="Work on the floor").click()
    designed = settled(page)
    assert "clearance: 1.5" in (tmp_path / "shop/plant.yaml").read_text()
    assert "confirmed by the run" in page.inner_text("#figures")
    assert page.locator("#drawing script").count() == 0
    assert f"{HOSTILE}#1" in page.locator("#choose option").all_text_contents()

    # The figures follow the drag: on top of the saw, the lathe breaks a rule before it is let go.
    lathe, saw = place(page, "Lathe#1"), place(page, "Saw#1")
    page.mouse.move(*lathe)
    page.mouse.down()
    page.mouse.move(*saw, steps=3)
    page.locator("#faults", has_text="Lathe#1 and Saw#1 overlap").wait_for()
    page.mouse.up()
    dragged, pinned_at = settled(page), place(page, "Lathe#1")
    assert "Moved\n1 unit" in page.inner_text("#figures")
    assert "on the present routes" in page.inner_text("#figures")
    assert page.is_enabled("#undo")
    page.keyboard.press("p")
    assert "1 unit pinned" not in page.inner_text("#selection")
    page.get_by_role("button", name="Pin", exact=True).click()
    assert "1 unit pinned" in page.inner_text("#selection")

    page.click("#improve")
    improved = settled(page)
    assert place(page, "Lathe#1") == pinned_at
    assert place(page, "Saw#1") != saw
    assert page.inner_text("#faults") == ""
    page.click("#undo")
    assert (settled(page), place(page, "Saw#1")) == (dragged, saw)
    page.keyboard.press("Control+y")
    assert settled(page) == improved

    page.click("#save")
    page.get_by_role("textbox", name="Name").fill(HOSTILE)
    page.keyboard.press("Enter")
    page.locator("#open-floor option:checked", has_text=HOSTILE).wait_for(state="attached")
    page.reload()
    assert settled(page) == designed
    page.get_by_role("link", name="Compare").click()
    page.wait_for_selector("article svg")
    assert page.locator("article .travel").all_inner_texts() == [designed, improved]
    page.get_by_role("link", name="Floor", exact=True).click()
    page.select_option("#open-floor", label=HOSTILE)
    page.get_by_text("1 unit pinned").wait_for()
    page.click("#use")
    page.get_by_role("button", name="Write and run").click()
    page.locator("#figures", has_text="confirmed by the run").wait_for()
    assert settled(page) == improved

    page.get_by_role("link", name="Result").click()
    page.get_by_role("button", name="Accept this design").click()
    page.get_by_text("Accepted as the standing design").wait_for()
    with page.expect_download() as download:
        page.get_by_role("link", name="Excel").click()
    download.value.save_as(tmp_path / "plan.xlsx")
    assert "layout" in openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames
    with page.expect_popup() as report:
        page.get_by_role("link", name="Open the report").click()
    assert report.value.inner_text("h1") == page.inner_text(".verdict")
    shown = page.locator(".numbers b").all_inner_texts()
    assert improved in shown

    # Another store, so that nothing is taken from the cache.
    again = tmp_path / "again"
    cli("run", tmp_path / "shop", "--store", again)
    summary = cli("show", "latest", "summary", "--format", "json", "--store", again).json
    assert f"{rounded(next(r['value'] for r in summary if r['measure'] == 'travel_distance'))} m" == improved
    page_of_command = next(again.glob("reports/*.html")).read_text(encoding="utf-8")
    numbers = page_of_command.partition('class="numbers"')[2]
    assert re.findall("<b>(.*?)</b>", numbers)[: len(shown)] == shown
