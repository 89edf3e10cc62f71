"""What a user does on the page."""

from playwright.sync_api import expect


def field(page, label):
    return page.locator(".q-field").filter(has=page.get_by_text(label, exact=True))


def typed(page, label):
    return page.get_by_role("textbox", name=label, exact=True)


def click(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def choose(page, label, option):
    """From a menu or a list."""
    field(page, label).locator(".q-select__dropdown-icon").click()
    click(page, option, "option")
    expect(field(page, label)).to_contain_text(option)
    page.keyboard.press("Escape")
    expect(page.locator(".q-menu")).to_have_count(0)


def pick(page, label, option):
    """From the list beside a text field."""
    click(page, f"Choose {label.lower()}")
    click(page, option, "menuitem")
    expect(typed(page, label)).to_have_value(option)
    expect(page.locator(".q-menu")).to_have_count(0)


def open_example(page, name):
    click(page, "Examples")
    click(page, name, "menuitem")
    expect(page.locator(".panel .title").first).to_have_text(name)
    expect(page.locator(".progress")).to_be_hidden()


def fit(page):
    """Returns the new fit's place in the history."""
    cards = page.locator(".history .card")
    count = cards.count()
    click(page, "Fit")
    expect(cards).to_have_count(count + 1)
    return cards.first


def estimate(page, term):
    return page.locator(".estimates tr").filter(has=page.get_by_text(term, exact=True))


def download(page, name, folder):
    with page.expect_download() as started:
        click(page, name)
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def upload(page, name, path):
    with page.expect_file_chooser() as chooser:
        click(page, name)
    chooser.value.set_files(path)


def drop(page, name, text):
    files = page.evaluate_handle(
        "([text, name]) => { const t = new DataTransfer(); t.items.add(new File([text], name)); return t }",
        [text, name],
    )
    page.locator(".panel").dispatch_event("drop", {"dataTransfer": files})
