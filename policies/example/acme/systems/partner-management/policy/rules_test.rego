package policy

test_sales_is_allowed if enforce[_].allowed with input as {"subject": "ana@acme.test", "resource": "/partners/42"}

test_others_are_not if count(enforce) == 0 with input as {"subject": "bo@acme.test", "resource": "/partners/42"}
