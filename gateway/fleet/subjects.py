"""The broker's subjects, and who may use which. A site's name is in each of its subjects, and nowhere else."""

HEAD_END = "head-end"
"""The head-end's user name, which no site can have."""
EVERYONE = "bal.all"
STREAM = "BAL_HISTORY"


def up(site: str, kind: str) -> str:
    return f"bal.up.{site}.{kind}"


def down(site: str, kind: str) -> str:
    return f"bal.down.{site}.{kind}"


def history(site: str) -> str:
    return f"bal.history.{site}"


def inbox(user: str) -> str:
    """A subject for JetStream's answers to one user. With the usual shared prefix, any site could read them all."""
    return down(user, "inbox")


def site_in(subject: str) -> str:
    return subject.split(".")[2]


def permissions(user: str) -> dict[str, list[str]]:
    if user == HEAD_END:
        return {"publish": [EVERYONE, down("*", "*"), "$JS.>"], "subscribe": [EVERYONE, up("*", "*"), down(user, ">")]}
    return {"publish": [up(user, "*"), history(user)], "subscribe": [EVERYONE, down(user, ">")]}
