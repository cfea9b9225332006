"""Rebuild the absence model: python scripts/build_absence_model.py FOLDER_OF_PUBLIC_DATA"""

import argparse
import os
from pathlib import Path

from absence_model.training import train

SHIPPED = Path(__file__).parents[1] / "engine/ictal/scoring/absence/model.json"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rebuild the absence model.")
    parser.add_argument("data", type=Path, nargs="?", default=os.environ.get("ICTAL_DATA"))
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    if arguments.data is None or not (arguments.data / "rat-absence").is_dir():
        parser.error("name the folder of public recordings, or set ICTAL_DATA to it")
    train(arguments.data).save(arguments.output)
    print(f"Wrote {arguments.output}")
