"""The few things that a test of the live figures does in a tab, in Chromium and in Firefox."""

import time


class Tab:
    """A subclass has `open`, `back`, `resize`, `press`, `click`, `wheel`, and `run`, which calls JavaScript."""

    def text(self, selector):
        return self.run(
            "selector => [...document.querySelectorAll(selector)].map(n => n.textContent).join(' ')", selector
        )

    def value(self, selector):
        return self.run("selector => document.querySelector(selector).value", selector)

    def slide(self, **setting):
        """Move sliders, each to its number."""
        for name, value in setting.items():
            self.run(
                "([name, value]) => { const slider = document.querySelector(`[name=${name}]`); slider.value = value;"
                " slider.dispatchEvent(new Event('input', { bubbles: true })); }",
                [name, value],
            )

    def show(self, selector):
        self.run("s => document.querySelector(s).scrollIntoView({ block: 'center', behavior: 'instant' })", selector)

    def wait_for(self, words, selector):
        give_up = time.monotonic() + 180
        while words not in (found := self.text(selector)):
            assert time.monotonic() < give_up, f"{words!r} never came; the page says {found!r}"
            time.sleep(0.05)


class ChromiumTab(Tab):
    def __init__(self, page):
        self.page, self.run, self.back = page, page.evaluate, page.go_back

    def open(self, path):
        self.page.goto(path.as_uri())

    def resize(self, width, height):
        self.page.set_viewport_size({"width": width, "height": height})

    def press(self, selector, *keys):
        for key in keys:
            self.page.locator(selector).first.press(key)

    def click(self, selector):
        self.page.locator(selector).first.click()

    def wheel(self, selector):
        self.page.locator(selector).first.hover()
        self.page.mouse.wheel(0, 120)


class FirefoxTab(Tab):
    def __init__(self, driver):
        self.driver, self.back = driver, driver.back

    def __enter__(self):
        self.first = self.driver.current_window_handle
        self.driver.switch_to.new_window("tab")
        self.resize(1280, 720)
        return self

    def __exit__(self, *_):
        self.driver.close()
        self.driver.switch_to.window(self.first)

    def open(self, path):
        self.driver.get(path.as_uri())

    def resize(self, width, height):
        viewport = {"width": width, "height": height}
        self.driver.browsing_context.set_viewport(context=self.driver.current_window_handle, viewport=viewport)

    def run(self, function, argument=None):
        # WebDriver's scripts do not see the page's constants, such as `efaa`, but the page's own eval does.
        return self.driver.execute_script("return window.eval(arguments[0])(arguments[1])", f"({function})", argument)

    def press(self, selector, *keys):
        from selenium.webdriver import Keys

        self.show(selector)
        named = [key if len(key) == 1 else getattr(Keys, key.removeprefix("Arrow").upper()) for key in keys]
        self.driver.find_element("css selector", selector).send_keys(*named)

    def click(self, selector):
        self.show(selector)
        self.driver.find_element("css selector", selector).click()

    def wheel(self, selector):
        from selenium.webdriver import ActionChains
        from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

        origin = ScrollOrigin.from_element(self.driver.find_element("css selector", selector))
        ActionChains(self.driver).scroll_from_origin(origin, 0, 120).perform()
