name: Compliance
description: A rule for personal data that is being tried out. It reports, and denies nothing yet.
enforcement: monitor
selectors:
  - include:
      data: [personal]
