"""Sets a backtest beside its rule-based run: python compare.py RESULT.json

It exits with 1 unless the controller is cheaper, and has no more of any breach.
"""

import json
import sys
from pathlib import Path
from typing import Any

# By title: the group in `breaches`, and the key that is summed over its members.
BREACHES = {
    "unserved, kWh": ("nodes", "unserved"),
    "over the import limit, kWh": ("grids", "over_import"),
    "over the export limit, kWh": ("grids", "over_export"),
    "quarter-hours over the limit": ("grids", "intervals_over"),
    "seconds outside a store's band": ("stores", "seconds_outside_band"),
}


def figures(run: dict[str, Any], stored_value: float = 0.0) -> dict[str, float]:
    """Less is better in each. `stored_value` is the worth of what it leaves beyond the other."""
    found = {"cost, EUR": run["cost"], "with equal stores, EUR": run["cost"] - stored_value}
    for title, (group, key) in BREACHES.items():
        found[title] = sum(member[key] for member in run["breaches"][group].values())
    return found


def main(path: Path) -> int:
    result = json.loads(path.read_text(encoding="utf-8"))
    ours, theirs = figures(result, result["saving"]["stored_value"]), figures(result["rules"])
    print(f"{'':32}{'controller':>12}{'rules':>12}")
    for title in ours:
        print(f"{title:32}{ours[title]:12,.1f}{theirs[title]:12,.1f}")
    for name, starts in result["starts"].items():
        print(f"{'starts of ' + name:32}{starts:12}{result['rules']['starts'][name]:12}")
    lost = [
        title
        for title in ours
        if ours[title] > theirs[title] or (ours[title] == theirs[title] and title not in BREACHES)
    ]
    if lost:
        print(f"Failed: the controller does not beat the rules in: {'; '.join(lost)}.")
        return 1
    print(f"Passed: {result['saving']['share']:.1%} cheaper, with no more breaches.")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
