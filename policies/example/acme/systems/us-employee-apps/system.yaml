name: US employee apps
description: Timesheets and other small tools of the US offices.
labels:
  system-type: entitlements
  environment: staging
  region: us-east
