from pathlib import Path

import sovjax as sj

RELEASED = Path(__file__).parents[1] / "release" / "earlier"
HOSTILE = ["</script><script>document.title='ran'</script>", "=1+1", "{=$a$}"]


def load(name):
    return sj.load(RELEASED / f"format_1_{name}.json")
