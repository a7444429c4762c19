"""Print the oldest version that setup.cfg allows of each dependency, as constraints for pip."""

import configparser
import re
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).parent.parent / "setup.cfg")
wanted = config["options"]["install_requires"] + config["options.extras_require"]["redis"]
for name, version in re.findall(r"^([\w-]+)(?:\[.*\])?>=([\d.]+)", wanted, re.MULTILINE):
    print(f"{name}=={version}")
