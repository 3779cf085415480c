name: ACME helpers
description: What every team's policy needs to know about people and tokens.
