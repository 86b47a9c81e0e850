"""The disk thread's checkpoint, beside the loop's commits."""

from contextlib import closing

import pytest

from gateway.der.commands.ports import StorageError
from gateway.store import database, folder
from gateway.store.folder import StateFolder


@pytest.mark.parametrize("kind", ["setting", "record"])
def test_nothing_is_committed_during_a_checkpoint(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(folder, "CHECKPOINT_AT_BYTES", 0)
    monkeypatch.setattr(database, "BUSY_TIMEOUT_S", 0.01)
    outcomes = []

    def commit(*_):
        try:
            if kind == "setting":
                state.settings.commit({("a", "reserve.min_pct"): len(outcomes)}, [])
            else:
                state.settings.records("notes").put("a", len(outcomes))
        except StorageError:
            outcomes.append("kept out")
        else:
            outcomes.append("stored")

    with closing(StateFolder(tmp_path)) as state:
        commit()
        state._checkpointer.set_trace_callback(commit)  # called as the checkpoint begins
        state.sync()
        commit()
    assert outcomes == ["stored", "kept out", "stored"]
