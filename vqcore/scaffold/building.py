"""What the build hook runs: `building FOLDER PACKAGE,... ENTRY_POINT...` fills the folder."""

import sys

from ..plugin.registry import codecs, entropy_coders, trainers
from ..testing import warming
from ..toolkit._compile import settings


def build(folder: str, packages: str, *entry_points: str) -> None:
    """Use each plugin that the entry points name, and store the kernels of these packages."""
    if not settings.CAN_LOAD_CODE:
        return
    settings.build = settings.Build(folder, tuple(packages.split(",")))
    for kind, _, name in (point.partition(".") for point in entry_points):
        if kind == "codec":
            warming.warm_up(codecs()[name])
        elif kind == "trainer":
            warming.warm_up_trainer(trainers()[name])
        elif kind == "entropy":
            warming.warm_up_entropy_coder(entropy_coders()[name])


if __name__ == "__main__":
    build(*sys.argv[1:])
