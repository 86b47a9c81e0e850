"""One module for each group of routes. `gateway.web.app` lists their routers.

Handlers are `async`, since the plant belongs to the event loop.
"""
