"""The Lua scripts, assembled from the files in lua/."""

import hashlib
from importlib.resources import files


class Script:
    """A script and its digest. When Redis is full it refuses one whole, unless `when_full`."""

    def __init__(self, *parts: str, when_full: bool = False) -> None:
        folder = files("rsbandit.store") / "lua"
        header = "#!lua flags=allow-oom\n" if when_full else "#!lua\n"
        self.text = header + "\n".join((folder / f"{part}.lua").read_text() for part in parts)
        self.sha = hashlib.sha1(self.text.encode(), usedforsecurity=False).hexdigest()


EXCHANGE = Script("common", "cells", "exchange")
# An exchange without requests frees expired decisions, which is how a full Redis recovers.
IDLE_EXCHANGE = Script("common", "cells", "exchange", when_full=True)
CREATE = Script("common", "create")
CONFIGURE = Script("common", "configure")
DELETE = Script("common", "delete", when_full=True)
ATTACH = Script("common", "attach", when_full=True)
ERASE = Script("common", "erase", when_full=True)
LEASE = Script("common", "lease")
PUBLISH = Script("common", "publish")
COMMIT_IMPORT = Script("common", "commit_import")
STAGE = Script("stage")
TOUCH = Script("touch", when_full=True)
ENLIST = Script("enlist")
