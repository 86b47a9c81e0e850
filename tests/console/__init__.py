"""The console in Chromium. These tests cannot be async: Playwright keeps an event loop running while they last."""
