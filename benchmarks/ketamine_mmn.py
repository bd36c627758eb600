"""Write the recordings of Rosch et al. (2017) as MNE's files, with a study of the drug's effect.

Usage: ketamine_mmn.py FOLDER
"""

import sys
from pathlib import Path

from measuring import SHARED

# isort: split
from erp_studies import write_ketamine_study

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    group = {"covariates": ["label"], "person": "person", "shuffles": 40}
    # The fifth person's recordings are copies of the fourth's.
    copies = ["sub-05_placebo", "sub-05_ketamine"]
    print(write_ketamine_study(SHARED / "data" / "ketamine_mmn", folder, copies, group=group))
