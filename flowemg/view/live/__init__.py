"""The live page. Rows pass through two processes and a browser, in this order.

The engine's process: `tap` collects each cycle, as `layout` says, and `viewer` sends it on.
`takes` holds the recordings that the page starts.
The server's process: `scene` keeps the last seconds as `traces`, and `server` gives them out.
The browser: `static`.
"""
