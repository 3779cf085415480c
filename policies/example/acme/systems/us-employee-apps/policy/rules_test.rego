package policy

test_us_offices_are_allowed if enforce[_].allowed with input as {"resource": "/timesheets", "context": {"location": "Boston"}}

test_others_are_not if count(enforce) == 0 with input as {"resource": "/timesheets", "context": {"location": "Oslo"}}
