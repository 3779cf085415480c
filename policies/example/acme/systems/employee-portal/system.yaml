name: Employee portal
description: Payslips and the staff directory. It decides by role.
labels:
  system-type: entitlements
  environment: production
  data: personal
