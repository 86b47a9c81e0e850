"""The DNP3 protocol between one outstation and one master. It takes frames and the time, and owns no socket.

`core` passes each request to its handler. Below it are `link` and `requests`. Beside it are `commands` (select and
operate), `responses` (reads, in fragments), `reports` (unsolicited responses) and `writes`. `status` holds the
indications that they share, and `owner` says what a session needs of its outstation.
"""
