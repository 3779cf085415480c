name: Production
description: The platform team's rules for whatever runs in production.
