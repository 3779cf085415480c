name: Global
description: The security team's rules for every system, present and future.
selectors:
  - allSystems: true
