from tests.console.browsing import button, expect, field, photograph, pick, visit


def test_a_cycle_is_chosen_measured_and_drawn(window, running_console, tmp_path):
    with running_console(tmp_path, "--emulate", "decane") as console:
        page = visit(window.new_page(), console.address)
        pick(page, "Protocol", "one-minute")
        expect(field(page, "Scans in each")).to_be_disabled()
        field(page, "Repetitions").fill("1")
        button(page, "Start").click()
        expect(page.get_by_test_id("shapes")).to_contain_text("point 1")
        expect(page.get_by_test_id("outcome")).to_contain_text("Diffusion is free")
        photograph(page, "cycle")
