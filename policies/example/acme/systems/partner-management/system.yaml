name: Partner management
description: Partners and their contracts. It decides by attributes.
labels:
  system-type: entitlements
  environment: production
